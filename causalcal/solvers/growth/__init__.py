"""Search for the steps, hinges and products that predict a response."""
