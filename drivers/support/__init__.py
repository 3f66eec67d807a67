"""What every package needs: errors, users' text and settings files, and safe output."""
