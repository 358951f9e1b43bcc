"""Movie and settings in, result out. The dock, the command and scripts all come through here."""
