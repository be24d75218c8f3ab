# An ordinary application. Its models and its admin know nothing of the gateway.
from django.core.validators import FileExtensionValidator
from django.db import models


class Paper(models.Model):
    title = models.CharField(max_length=20, unique=True)
    file = models.FileField(upload_to="papers/%Y", validators=[FileExtensionValidator(["bin"])])
    cover = models.ImageField(blank=True, width_field="width")
    width = models.IntegerField(null=True, editable=False)


class Appendix(models.Model):
    paper = models.ForeignKey(Paper, models.CASCADE)
    file = models.FileField()
