"""The radio: airtime, path loss, transceivers and regions."""
