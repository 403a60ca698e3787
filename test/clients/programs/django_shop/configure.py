import django
from django.conf import settings


def configure(port, database=(), **more):
    login = {"HOST": "127.0.0.1", "PORT": port, "NAME": "app", "USER": "app", "PASSWORD": "app"}
    default = {"ENGINE": "django.db.backends.mysql", "OPTIONS": {"charset": "utf8mb4"}, **login, **dict(database)}
    settings.configure(
        DATABASES={"default": default},
        INSTALLED_APPS=["django.contrib.contenttypes", "django.contrib.auth", "django.contrib.sessions", "shop"],
        DEFAULT_AUTO_FIELD="django.db.models.BigAutoField",
        USE_TZ=True,
        **more,
    )
    django.setup()
