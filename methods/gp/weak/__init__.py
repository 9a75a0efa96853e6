"""The weak form: fields that follow their measurements, and equations held on average."""
