<?php
// Each request names its database port, so that one site at one address can be served both ways.
define('DB_HOST', '127.0.0.1:' . (int) $_SERVER['HTTP_X_DATABASE_PORT']);
define('DB_NAME', 'app');
define('DB_USER', 'app');
define('DB_PASSWORD', 'app');
define('DB_CHARSET', 'utf8mb4');
define('DB_COLLATE', '');
$table_prefix = 'wp_';

define('WP_HOME', 'http://' . $_SERVER['HTTP_HOST']);
define('WP_SITEURL', WP_HOME);

define('WP_HTTP_BLOCK_EXTERNAL', true);
define('DISABLE_WP_CRON', true);
define('AUTOMATIC_UPDATER_DISABLED', true);

require_once ABSPATH . 'wp-includes/plugin.php';
// Also the installer's requests to the site itself, which the server's one process could not answer.
add_filter('pre_http_request', fn () => new WP_Error('offline', 'This site makes no requests.'));
add_filter('pre_wp_mail', '__return_true');
add_filter('pre_option_default_pingback_flag', '__return_zero');
// These notices look the commenter's address up in the DNS.
add_filter('notify_moderator', '__return_false');
add_filter('notify_post_author', '__return_false');

add_filter('pre_option_comment_previously_approved', '__return_zero');

require_once ABSPATH . 'wp-settings.php';
