//! Defaults on a module, and the ways to write a setting.

#[elements_testkit::test(migrations = "migrations", seed = "people.yaml", expect = "people.yaml")]
mod with_defaults {
    use elements_testkit::Sql;

    use crate::names;

    fn not_names(_: &str, column: &str) -> bool {
        column != "name"
    }

    #[elements_testkit::test]
    async fn a_test_has_the_settings_of_its_module(sql: Sql) {
        assert_eq!(names(&sql).await, ["Ada", "Ben"]);
    }

    #[test(seed = ["ada.yaml"], expect = [])]
    async fn its_own_settings_win(sql: Sql) {
        assert_eq!(names(&sql).await, ["Ada"]);
    }

    #[test(expect = "renamed.yaml", filters = [|_, _| true, not_names], order_by = "id")]
    async fn filters_are_functions_or_closures() {}

    #[test(seed = "ada.yaml")]
    #[should_panic = "1 difference between the database and the data set"]
    async fn a_difference_fails_it() {}

    #[test]
    fn an_ordinary_test_stays_one() {}

    #[elements_testkit::test(expect = "ada.yaml", contains)]
    mod within {
        #[test(seed_strategy = "clean-insert", cleanup_strategy = "used-rows-only")]
        async fn an_inner_module_adds_its_own() {}

        #[test(contains = false)]
        #[should_panic = "Ben"]
        async fn a_switch_can_be_turned_off_again() {}
    }
}

#[elements_testkit::test(provision = "provisions/hello.yaml", variables(lifetime = "pooled"))]
mod with_variables {
    #[test(variables(port = 1))]
    async fn those_of_a_test_add_to_those_of_its_module(app: elements_testkit::App) {
        app.get("/restful/helloworld/hello/you").await.assert_status(200);
    }

    #[test(variables(lifetime = "eternal"))]
    #[should_panic = "eternal"]
    async fn one_of_the_same_name_wins() {}
}
