"""The radio: airtime, path loss, fading, transceivers and regions."""
