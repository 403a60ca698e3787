/** The words and symbols that the analysis tells apart. */

/** Reserved on every supported server: never a name, and syntax when a parenthesis follows. */
// prettier-ignore
export const RESERVED = [
  'add', 'all', 'alter', 'analyze', 'and', 'as', 'asc', 'between', 'bigint', 'binary', 'blob', 'both', 'by', 'call',
  'case', 'change', 'char', 'character', 'check', 'collate', 'column', 'constraint', 'convert', 'create', 'cross',
  'current_date', 'current_time', 'current_timestamp', 'current_user', 'databases', 'dec', 'decimal', 'declare',
  'default', 'delayed', 'delete', 'desc', 'describe', 'distinct', 'distinctrow', 'div', 'double', 'drop', 'dual',
  'else', 'elseif', 'exists', 'explain', 'false', 'fetch', 'float', 'for', 'force', 'from', 'fulltext', 'grant',
  'group', 'having', 'high_priority', 'if', 'ignore', 'in', 'index', 'infile', 'inner', 'insert', 'int', 'integer',
  'interval', 'into', 'is', 'join', 'key', 'keys', 'kill', 'leading', 'left', 'like', 'limit', 'load', 'localtime',
  'localtimestamp', 'lock', 'loop', 'low_priority', 'match', 'mediumint', 'mod', 'natural', 'no_write_to_binlog',
  'not', 'null', 'numeric', 'on', 'optimize', 'or', 'order', 'outer', 'partition', 'precision', 'procedure', 'purge',
  'range', 'read', 'real', 'references', 'regexp', 'release', 'rename', 'repeat', 'replace', 'resignal', 'return',
  'revoke', 'right', 'rlike', 'schemas', 'select', 'set', 'show', 'signal', 'smallint', 'spatial', 'sql',
  'sql_big_result', 'sql_calc_found_rows', 'sql_small_result', 'straight_join', 'table', 'then', 'tinyint', 'to',
  'trailing', 'trigger', 'true', 'union', 'unique', 'unlock', 'update', 'use', 'using', 'utc_date', 'utc_time',
  'utc_timestamp', 'values', 'varbinary', 'varchar', 'varying', 'when', 'where', 'while', 'with', 'write', 'xor',
] as const;

/** These may also be names. */
// prettier-ignore
export const UNRESERVED = [
  'aggregate', 'algorithm', 'atomic', 'backup', 'begin', 'benchmark', 'binlog', 'body', 'cache', 'chain', 'charset',
  'checksum', 'close', 'code', 'columns', 'commit', 'concurrent', 'connection', 'connection_id', 'consistent', 'count',
  'current', 'currval', 'data', 'database', 'deallocate', 'definer', 'diagnostics', 'do', 'duplicate', 'end', 'errors',
  'event', 'events', 'except', 'execute', 'export', 'extended', 'fields', 'flush', 'format', 'found_rows', 'full',
  'function', 'get', 'get_lock', 'global', 'handler', 'hard', 'help', 'id', 'identified', 'immediate', 'indexes',
  'install', 'instance', 'intersect', 'json_table', 'last_insert_id', 'lastval', 'lateral', 'local', 'minus', 'names',
  'next', 'nextval', 'no', 'off', 'offset', 'oj', 'only', 'open', 'package', 'partitions', 'password', 'persist',
  'persist_only', 'prepare', 'previous', 'query', 'quick', 'recursive', 'release_all_locks', 'release_lock', 'repair',
  'reset', 'returning', 'role', 'rollback', 'route', 'row', 'extractvalue', 'updatexml', 'row_count', 'savepoint', 'schema', 'sequence', 'session',
  'setval', 'share', 'shunt', 'sleep', 'soft', 'stage', 'start', 'statement', 'status', 'stop', 'tables', 'temporary',
  'transaction', 'triggers', 'truncate', 'uninstall', 'user', 'value', 'variables', 'view', 'warnings', 'window',
  'work', 'xa', 'is_used_lock', 'convert_tz',
] as const;

export const SYMBOLS = ['(', ')', ',', '.', ';', '=', ':=', ':', '*', '{', '}'] as const;

/** In lower case. `''` stands for every other token. */
export type Keyword = (typeof RESERVED | typeof UNRESERVED | typeof SYMBOLS)[number] | '';
