"""USRP, bladeRF, LimeSDR and other radios, through SoapySDR."""
