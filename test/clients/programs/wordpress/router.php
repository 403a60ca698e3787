<?php
// For `php -S`. WordPress's files are links, so it would otherwise look for its settings where the links lead.
define('ABSPATH', $_SERVER['DOCUMENT_ROOT'] . '/');
require ABSPATH . (str_ends_with($_SERVER['SCRIPT_NAME'], '.php') ? $_SERVER['SCRIPT_NAME'] : 'index.php');
