"""The history of the network: importing, editing, asking and exporting."""
