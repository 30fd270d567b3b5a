"""Any game's vector environment, in the forms of PettingZoo and Gymnasium."""
