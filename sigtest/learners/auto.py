"""Blend learners on the training rows."""

from sigtest.learners.plugin import learn_plugin

learn_auto = learn_plugin
