from django.db import migrations, models


class Migration(migrations.Migration):
    dependencies = [("shop", "0001_initial")]
    operations = [
        migrations.RenameField("Order", "amount", "total"),
        migrations.AlterField("Order", "total", models.IntegerField(db_index=True)),
        migrations.AddField("Order", "details", models.JSONField(default=dict)),
    ]
