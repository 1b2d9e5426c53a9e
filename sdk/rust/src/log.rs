//! The host's log. Lines are tagged with the provision and the atom.
//!
//! ```no_run
//! elements_sdk::log::info!("moved {} cents", 250);
//! ```

macro_rules! levels {
    ($dollar:tt $($name:ident $hidden:ident $level:ident,)*) => {$(
        #[doc(hidden)]
        #[macro_export]
        macro_rules! $hidden {
            ($dollar($dollar format:tt)+) => {
                ::elements_sdk::__private::log::log(
                    ::elements_sdk::__private::log::Level::$level,
                    &::std::format!($dollar($dollar format)+),
                )
            };
        }
        #[doc = concat!("Logs a line at the level `", stringify!($name), "`, formatted as by `format!`.")]
        #[doc(inline)]
        pub use $hidden as $name;
    )*};
}

levels! { $
    trace __log_trace Trace,
    debug __log_debug Debug,
    info __log_info Info,
    warn __log_warn Warn,
    error __log_error Error,
}
