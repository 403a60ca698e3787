/**
 * The built-in functions. A server looks up any other name as a stored function, and teams do write their own NVL
 * for MySQL, so a name counts only on the dialects and versions that have it.
 */
import type { LexMode, PrimaryCause } from './facts.js';

export interface Builtin {
  /** The first version of each dialect that has it; absent if none does. */
  readonly mariadb?: number;
  readonly mysql?: number;
  /** The first MySQL that lacks it again. */
  readonly mysqlUntil?: number;
  /**
   * `native`: built in however it is written. `keyword`: not when quoted. `tight`: only when the parenthesis follows
   * at once; `count (x)` calls a stored function. `constructor`: a keyword, but only with the right number of arguments.
   */
  readonly spelling: 'native' | 'keyword' | 'tight' | 'constructor';
}

const BOTH = { mariadb: 0, mysql: 0 };

/** Each exists with the prefix `st_`, and, until MySQL 8, without it. */
const GEOMETRY = `area asbinary astext aswkb aswkt buffer centroid contains convexhull crosses dimension disjoint
  endpoint envelope equals exteriorring geomcollfromtext geomcollfromwkb geometrycollectionfromtext
  geometrycollectionfromwkb geometryfromtext geometryfromwkb geometryn geometrytype geomfromtext geomfromwkb
  interiorringn intersects isclosed isempty issimple linefromtext linefromwkb linestringfromtext linestringfromwkb
  mlinefromtext mlinefromwkb mpointfromtext mpointfromwkb mpolyfromtext mpolyfromwkb multilinestringfromtext
  multilinestringfromwkb multipointfromtext multipointfromwkb multipolygonfromtext multipolygonfromwkb numgeometries
  numinteriorrings numpoints overlaps pointfromtext pointfromwkb pointn polyfromtext polyfromwkb polygonfromtext
  polygonfromwkb srid startpoint touches within x y`;

const GROUPS: readonly (readonly [Builtin, string])[] = [
  [
    { ...BOTH, spelling: 'native' },
    `abs acos addtime aes_decrypt aes_encrypt asin atan atan2 benchmark bin bit_count bit_length ceil ceiling
    char_length character_length coercibility compress concat concat_ws connection_id conv convert_tz cos cot crc32
    date_format datediff dayname dayofmonth dayofweek dayofyear degrees elt exp export_set extractvalue field
    find_in_set floor found_rows from_base64 from_days from_unixtime get_lock greatest hex ifnull inet6_aton
    inet6_ntoa inet_aton inet_ntoa instr is_free_lock is_ipv4 is_ipv4_compat is_ipv4_mapped is_ipv6 is_used_lock
    isnull json_array json_array_append json_array_insert json_contains json_contains_path json_depth json_extract
    json_insert json_keys json_length json_merge json_object json_quote
    json_remove json_replace json_search json_set json_type json_unquote json_valid last_day last_insert_id lcase
    least length ln load_file locate log log10 log2 lower lpad ltrim make_set makedate maketime master_pos_wait
    mbrcontains mbrdisjoint mbrintersects mbroverlaps mbrtouches mbrwithin monthname name_const nullif oct
    octet_length ord period_add period_diff pi pow power quote radians rand release_all_locks release_lock round rpad
    rtrim sec_to_time sha2 sign sin sleep soundex space sqrt st_asgeojson st_difference st_distance
    st_distance_sphere st_geomfromgeojson st_intersection st_length st_symdifference st_union str_to_date strcmp
    substring_index subtime tan time_format time_to_sec timediff to_base64 to_days to_seconds ucase uncompress
    uncompressed_length unhex unix_timestamp updatexml upper uuid uuid_short version weekday weekofyear yearweek
    ${GEOMETRY.replace(/\w+/g, 'st_$&')}`,
  ],
  [
    { ...BOTH, spelling: 'keyword' },
    `any ascii avg bit charset coalesce collation database date datetime day enum format get_format hour microsecond
    minute month nchar nvarchar quarter reverse row row_count schema second some sql_buffer_result sql_no_cache
    sql_tsi_day sql_tsi_hour sql_tsi_minute sql_tsi_month sql_tsi_second sql_tsi_year text
    time timestamp timestampadd timestampdiff truncate user value week weight_string year`,
  ],
  [
    { ...BOTH, spelling: 'constructor' },
    'geometrycollection linestring multilinestring multipoint multipolygon point polygon',
  ],
  [
    { ...BOTH, spelling: 'tight' },
    `adddate bit_and bit_or bit_xor cast count curdate curtime date_add date_sub extract group_concat max mid min now
    position session_user std stddev stddev_pop stddev_samp subdate substr substring sum sysdate system_user trim
    var_pop var_samp variance`,
  ],
  [{ mariadb: 0, mysql: 50722, spelling: 'native' }, 'json_merge_patch json_merge_preserve'],
  [{ mariadb: 0, mysql: 50722, spelling: 'tight' }, 'json_arrayagg json_objectagg'],
  [
    { ...BOTH, mysqlUntil: 80000, spelling: 'keyword' },
    `decode des_decrypt des_encrypt encode encrypt glength mbrequal password sql_cache ${GEOMETRY}`,
  ],
  [
    { mariadb: 0, mysql: 80000, spelling: 'tight' },
    'cume_dist dense_rank first_value lag lead nth_value ntile percent_rank rank',
  ],
  [
    { mariadb: 0, mysql: 80000, spelling: 'keyword' },
    'current_role except last_value over regexp_instr regexp_replace regexp_substr row_number rows',
  ],
  [{ mariadb: 0, mysql: 80031, spelling: 'keyword' }, 'intersect'],
  [{ mariadb: 0, mysql: 80021, spelling: 'keyword' }, 'json_value'],
  [{ mariadb: 100900, mysql: 80017, spelling: 'native' }, 'json_overlaps'],
  [{ mariadb: 101102, mysql: 0, spelling: 'native' }, 'random_bytes'],
  [{ mariadb: 101102, mysql: 50722, spelling: 'native' }, 'json_pretty'],
  [{ mysql: 50722, spelling: 'native' }, 'json_storage_size'],
  [
    { mariadb: 0, spelling: 'native' },
    `binlog_gtid_pos boundary chr column_check column_exists column_json column_list concat_operator_oracle
    decode_histogram decode_oracle isring json_compact json_detailed json_exists json_loose json_query lengthb
    lpad_oracle ltrim_oracle master_gtid_wait nvl nvl2 old_password pointonsurface replace_oracle rpad_oracle
    rtrim_oracle st_boundary st_isring st_pointonsurface st_relate substr_oracle wsrep_last_seen_gtid
    wsrep_last_written_gtid wsrep_sync_wait_upto_gtid`,
  ],
  [
    { mariadb: 0, spelling: 'keyword' },
    'column_add column_create column_delete column_get lastval nextval returning setval',
  ],
  [{ mariadb: 0, spelling: 'tight' }, 'median percentile_cont percentile_disc trim_oracle'],
  [{ mariadb: 100601, spelling: 'keyword' }, 'add_months rownum sys_guid to_char'],
  [{ mariadb: 100800, spelling: 'native' }, 'crc32c json_equals json_normalize natural_sort_key sformat'],
  [
    { mariadb: 110400, spelling: 'native' },
    `json_array_intersect json_key_value json_object_filter_keys json_object_to_array kdf`,
  ],
  [{ mariadb: 110400, mysql: 80017, spelling: 'native' }, 'json_schema_valid'],
  [{ mariadb: 110800, mysql: 80016, spelling: 'native' }, 'format_bytes format_pico_time'],
  [
    { mariadb: 110800, spelling: 'native' },
    'uuid_v4 uuid_v7 vec_distance vec_distance_cosine vec_distance_euclidean vec_fromtext vec_totext',
  ],
  [
    { mysql: 0, spelling: 'native' },
    `any_value gtid_subset gtid_subtract mbrcoveredby mbrcovers st_buffer_strategy st_geomcollfromtxt st_numinteriorring
    st_geohash st_isvalid st_latfromgeohash st_longfromgeohash st_makeenvelope st_pointfromgeohash st_simplify
    st_validate validate_password_strength wait_for_executed_gtid_set`,
  ],
  [{ mariadb: 101119, mysql: 0, spelling: 'native' }, 'mbrequals'],
  [{ mysql: 0, spelling: 'keyword' }, 'sql_tsi_quarter sql_tsi_week'],
  [{ mysql: 0, mysqlUntil: 80000, spelling: 'native' }, 'distance'],
  [{ mysql: 0, mysqlUntil: 80100, spelling: 'native' }, 'wait_until_sql_thread_after_gtids'],
  [
    { mysql: 80026, spelling: 'keyword' },
    `bin_to_uuid geomcollection grouping icu_version is_uuid json_schema_validation_report json_storage_free of
    ps_current_thread_id ps_thread_id regexp_like roles_graphml source_pos_wait st_frechetdistance
    st_hausdorffdistance st_latitude st_lineinterpolatepoint st_lineinterpolatepoints st_longitude
    st_pointatdistance st_swapxy st_transform statement_digest statement_digest_text uuid_to_bin`,
  ],
  [{ mysql: 80026, spelling: 'tight' }, 'st_collect'],
  [{ ...BOTH, mysqlUntil: 90600, spelling: 'native' }, 'md5 sha sha1'],
  [{ mysql: 90000, spelling: 'native' }, 'from_vector string_to_vector to_vector vector_dim vector_to_string'],
  [{ mysql: 90400, spelling: 'native' }, 'etag'],
];

function byName<T>(groups: readonly (readonly [T, string])[]): ReadonlyMap<string, T> {
  return new Map(groups.flatMap(([value, names]) => names.split(/\s+/).map((name) => [name, value] as const)));
}

export const BUILTINS = byName(GROUPS);

/** Built-ins that only the primary may run. LAST_INSERT_ID joins them when it has an argument. */
export const PRIMARY_FUNCTIONS = byName<PrimaryCause>([
  ['lock_function', 'get_lock release_lock release_all_locks is_free_lock is_used_lock'],
  ['sequence', 'nextval lastval setval'],
  [
    'server_function',
    `binlog_gtid_pos des_decrypt des_encrypt load_file master_gtid_wait master_pos_wait ps_current_thread_id
    ps_thread_id source_pos_wait uuid_short wait_for_executed_gtid_set wait_until_sql_thread_after_gtids
    wsrep_last_seen_gtid wsrep_last_written_gtid wsrep_sync_wait_upto_gtid`,
  ],
]);

/** Built-ins that may answer differently when called again at once, beside those that only the primary may run. */
export const VOLATILE_FUNCTIONS: ReadonlySet<string> = new Set(
  `aes_encrypt benchmark connection_id curdate current_date current_time current_timestamp curtime encrypt found_rows
  last_insert_id localtime localtimestamp now rand random_bytes row_count rownum sleep sys_guid sysdate unix_timestamp
  utc_date utc_time utc_timestamp uuid uuid_v4 uuid_v7`.split(/\s+/),
);

/** Built-ins that make one value of many rows, unless OVER follows. */
export const AGGREGATES: ReadonlySet<string> = new Set(
  `avg bit_and bit_or bit_xor count group_concat json_arrayagg json_objectagg max min st_collect std stddev stddev_pop
  stddev_samp sum var_pop var_samp variance`.split(/\s+/),
);

export function existsOn({ mariadb, mysql, mysqlUntil = Infinity }: Builtin, mode: LexMode): boolean {
  if (mode.mariadb) return mariadb !== undefined && mode.version >= mariadb;
  return mysql !== undefined && mode.version >= mysql && mode.version < mysqlUntil;
}
