//! One module for each world. The exports of a world reach a component only where its macro is
//! called, and the linker drops the imports that nothing calls.

pub mod imports {
    wit_bindgen::generate!({
        path: "wit",
        world: "imports",
        generate_unused_types: true,
        with: { "elements:atom/errors@0.1.1": crate::__private::errors },
    });
}

pub mod atom {
    wit_bindgen::generate!({
        path: "wit",
        world: "atom",
        pub_export_macro: true,
        export_macro_name: "export_atom",
        with: { "elements:atom/errors@0.1.1": crate::__private::errors },
    });
}

pub mod router {
    wit_bindgen::generate!({
        path: "wit",
        world: "router",
        pub_export_macro: true,
        export_macro_name: "export_router",
        with: {
            "elements:atom/errors@0.1.1": crate::__private::errors,
            "elements:atom/http@0.1.1": crate::__private::wit::http,
        },
    });
}

pub mod filter {
    wit_bindgen::generate!({
        path: "wit",
        world: "filter",
        pub_export_macro: true,
        export_macro_name: "export_filter",
        with: {
            "elements:atom/errors@0.1.1": crate::__private::errors,
            "elements:atom/http@0.1.1": crate::__private::wit::http,
        },
    });
}

pub mod worker {
    wit_bindgen::generate!({
        path: "wit",
        world: "worker",
        pub_export_macro: true,
        export_macro_name: "export_worker",
        with: { "elements:atom/errors@0.1.1": crate::__private::errors },
    });
}

pub mod listener {
    wit_bindgen::generate!({
        path: "wit",
        world: "listener",
        pub_export_macro: true,
        export_macro_name: "export_listener",
        with: { "elements:atom/errors@0.1.1": crate::__private::errors },
    });
}

pub mod transformer {
    wit_bindgen::generate!({
        path: "wit",
        world: "transformer",
        pub_export_macro: true,
        export_macro_name: "export_transformer",
        with: { "elements:atom/errors@0.1.1": crate::__private::errors },
    });
}

pub mod provider {
    wit_bindgen::generate!({
        path: "wit",
        world: "provider",
        pub_export_macro: true,
        export_macro_name: "export_provider",
        with: {
            "elements:atom/errors@0.1.1": crate::__private::errors,
            "elements:atom/scopes@0.1.1": crate::__private::wit::scopes,
        },
    });
}
