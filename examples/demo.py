"""Which state legislators reply less to an e-mail from outside their district (Broockman 2013)."""

from causaldata import black_politicians

from sigtest import sigsubgroup

emails = black_politicians.load_pandas().data
result = sigsubgroup("responded ~ .", data=emails, treatment="treat_out", alternative="less")
print(result.summary())
