"""KrakenSDR and KerberosSDR, over the Ethernet interface of the Heimdall DAQ firmware."""
