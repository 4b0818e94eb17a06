"""What an unattended run takes in and sends out: files in the inbox, notices to hooks."""
