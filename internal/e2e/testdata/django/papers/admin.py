from django.contrib import admin

from .models import Appendix, Paper


class AppendixInline(admin.TabularInline):
    model = Appendix
    extra = 1


admin.site.register(Paper, inlines=[AppendixInline])
