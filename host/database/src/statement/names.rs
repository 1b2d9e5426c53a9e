//! The word lists of the guard. Words are separated by white space, and a trailing `*` stands
//! for any ending.

use crate::Dialect;

/// The host's own tables.
pub(crate) const RESERVED: &str = "_elements* _sqlx*";

pub(crate) const INTROSPECTION_PRAGMAS: &str =
    "table_info table_xinfo table_list index_list index_info index_xinfo foreign_key_list";

const SESSION: &str = "its effect would outlast the transaction";
const FILES: &str = "it reaches the files of the database's machine";
const DYNAMIC: &str = "it runs SQL that cannot be checked";
const SERVER: &str = "it administers the server or shows the work of others";

/// Names that are refused wherever they stand, with the reason. PostgreSQL also calls a function
/// written as `value.function`, so looking for a parenthesis is not enough.
pub(crate) fn forbidden(dialect: Dialect) -> &'static [(&'static str, &'static str)] {
    match dialect {
        Dialect::Sqlite => &[
            ("load_extension readfile writefile fts3_tokenizer", FILES),
            ("dbstat sqlite_dbpage sqlite_stmt sqlite_stat* pragma_database_list", SERVER),
        ],
        Dialect::Postgres => &[
            ("setseed setval set_limit pg_settings pg_temp pg_temp_*", SESSION),
            ("pg_advisory_lock* pg_advisory_unlock* pg_try_advisory_lock*", SESSION),
            ("pg_read_* pg_ls_* pg_file_* pg_logdir_ls pg_current_logfile", FILES),
            ("lo_import lo_export pg_hba_file_rules pg_ident_file_mappings", FILES),
            ("query_to_xml* table_to_xml* cursor_to_xml* schema_to_xml* database_to_xml*", DYNAMIC),
            ("ts_stat ts_rewrite dblink* crosstab crosstab2 crosstab3 crosstab4", DYNAMIC),
            ("connectby xpath_table pg_background_*", DYNAMIC),
            (
                "pg_stat_* pg_stats pg_stats_* pg_statistic* pg_authid pg_shadow pg_user_mapping*
                 pg_subscription* pg_largeobject* pg_toast* pg_config pg_show_* pg_cursor pg_cursors
                 pg_prepared_* pg_terminate_* pg_cancel_* pg_reload_* pg_rotate_* pg_promote
                 pg_switch_* pg_backup_* pg_start_backup pg_stop_backup pg_create_* pg_drop_*
                 pg_copy_* pg_replication_* pg_logical_* pg_wal_* pg_log_backend_* pg_import_*
                 pg_export_* pg_prewarm pg_truncate_* binary_upgrade_* brin_summarize_*
                 brin_desummarize_* gin_clean_pending_list get_raw_page bt_page_* heap_force_*
                 postgres_fdw_*",
                SERVER,
            ),
        ],
        Dialect::Mysql => &[
            ("get_lock release_lock release_all_locks service_get_* setval lastval", SESSION),
            ("load_file outfile dumpfile", FILES),
            ("sys_exec sys_eval spider_* #mysql50#*", DYNAMIC),
            (
                "master_pos_wait master_gtid_wait source_pos_wait binlog_gtid_pos
                 group_replication_* asynchronous_connection_* keyring_* audit_log_read*
                 audit_log_filter_* version_tokens_*",
                SERVER,
            ),
        ],
    }
}

/// The only `pg_` functions that may be called.
pub(super) const POSTGRES_FUNCTIONS: &str = "
    pg_typeof pg_sleep* pg_backend_pid pg_column_size pg_size_* pg_notify pg_advisory_xact_lock*
    pg_try_advisory_xact_lock* pg_current_xact_id* pg_current_snapshot pg_snapshot_*
    pg_visible_in_snapshot pg_xact_status pg_get_serial_sequence pg_get_expr pg_get_constraintdef
    pg_get_indexdef pg_table_is_visible pg_input_is_valid pg_is_in_recovery pg_collation_for";

/// Keywords, types and built-in functions that come before a parenthesis and change nothing.
pub(super) const HARMLESS_BEFORE_PARENTHESIS: &str = "
    select from where and or not in as on exists join using values by having when then else case
    any all some union intersect except distinct over filter group between like ilike is limit
    offset lateral materialized row array cast convert rollup cube sets grouping index against match
    count sum min max avg coalesce nullif ifnull if greatest least abs round floor ceil ceiling mod
    power sqrt exp ln log sign trunc truncate random rand stddev variance bool_and bool_or every
    lower upper length char_length octet_length trim ltrim rtrim btrim substr substring left right
    replace concat concat_ws position strpos locate instr lpad rpad repeat reverse split_part format
    md5 sha2 sha256 hex unhex encode decode regexp_replace regexp_match starts_with
    now current_timestamp clock_timestamp utc_timestamp unix_timestamp from_unixtime date time
    timestamp year month day hour minute second extract date_trunc date_part date_add date_sub
    date_format datediff timestampdiff age to_char to_date to_timestamp make_interval interval
    row_number rank dense_rank ntile lag lead first_value last_value percentile_cont percentile_disc
    string_agg group_concat array_agg array_length array_position array_to_string cardinality unnest
    generate_series to_json to_jsonb row_to_json json_agg jsonb_agg json_build_object
    jsonb_build_object json_build_array jsonb_build_array jsonb_array_elements jsonb_array_length
    jsonb_typeof json_extract json_unquote json_value json_object json_array json_arrayagg
    json_contains json_length to_tsvector to_tsquery plainto_tsquery websearch_to_tsquery ts_rank
    char varchar decimal numeric uuid gen_random_uuid version database current_database
    current_schema current_setting set_config last_insert_id connection_id pg_backend_pid pg_typeof sleep
    pg_sleep";

/// Whether `name` is in `list`, in any case.
pub(crate) fn listed(list: &str, name: &[u8]) -> bool {
    list.split_ascii_whitespace().any(|entry| match entry.strip_suffix('*') {
        Some(prefix) => name
            .get(..prefix.len())
            .is_some_and(|start| start.eq_ignore_ascii_case(prefix.as_bytes())),
        None => name.eq_ignore_ascii_case(entry.as_bytes()),
    })
}
