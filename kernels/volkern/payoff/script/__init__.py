"""The script language: from a user's text to a program. Nothing in it is ever run by Python."""
