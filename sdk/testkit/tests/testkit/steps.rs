//! Bootstrap, seeding, verification and cleanup.

use std::sync::atomic::{AtomicUsize, Ordering};

use elements_testkit::{CleanupStrategy, Database, Phase, SeedStrategy, Sql, Test};

use crate::{assert_fails, leftovers, on_each_database, pass, urls};

#[tokio::test]
async fn the_bootstrap_runs_once_for_a_suite_after_its_migrations_and_scripts() {
    static RUNS: AtomicUsize = AtomicUsize::new(0);
    async fn count(_: Database) -> Result<usize, ()> {
        Ok(RUNS.fetch_add(1, Ordering::Relaxed))
    }
    for (earlier, url) in urls().into_iter().enumerate() {
        let test = Test::new().url(url).migrations("migrations").keep(["people"]);
        let test = test.bootstrap_scripts(["add-people.sql"]).expect(["people.yaml"]);
        let test = test.bootstrap(|database| async { count(database).await.map(drop) });
        tokio::join!(pass(test.clone()), pass(test.clone()), pass(test));
        assert_eq!(RUNS.load(Ordering::Relaxed), earlier + 1);
    }
}

#[tokio::test]
async fn a_failed_bootstrap_fails_each_test_of_its_suite_alike() {
    for url in urls() {
        let test = Test::new().url(url).bootstrap_scripts(["schema.sql"]);
        let test = test.bootstrap(|_: Database| async { Err("no luck") });
        for _ in 0..2 {
            assert_fails(pass(test.clone()), &["the bootstrap failed", "no luck"]).await;
        }
    }
}

#[tokio::test]
async fn each_seed_strategy_treats_the_rows_that_are_there_in_its_own_way() {
    on_each_database(async |test| {
        let over_people = || test().before_scripts(["add-people.sql"]).seed(["alma.yaml"]);
        assert_fails(pass(over_people()), &["alma.yaml:2", "people"]).await;
        pass(over_people().seed_strategy(SeedStrategy::CleanInsert).expect(["alma.yaml"])).await;
        pass(over_people().seed_strategy(SeedStrategy::Refresh).expect(["renamed.yaml"])).await;
        pass(over_people().seed_strategy(SeedStrategy::Update).expect(["renamed.yaml"])).await;
        let update = test().seed(["alma.yaml"]).seed_strategy(SeedStrategy::Update);
        assert_fails(pass(update), &["alma.yaml:2"]).await;
    })
    .await;
}

#[tokio::test]
async fn the_settings_of_the_verification_decide_what_is_a_difference() {
    on_each_database(async |test| {
        let people = || test().before_scripts(["add-team.sql"]).seed(["people.yaml"]);
        let renamed = || people().expect(["renamed.yaml"]);
        assert_fails(pass(renamed()), &["1 difference", "id=1", "name", "Alma", "Ada"]).await;
        pass(renamed().exclude_columns(["people.n*"])).await;
        pass(renamed().filters([(|_, column| column != "name") as fn(&str, &str) -> bool])).await;
        assert_fails(pass(people().expect(["ada.yaml"])), &["Ben"]).await;
        pass(people().expect(["ada.yaml"]).contains(true)).await;
        let strict = || people().expect(["people.yaml"]).strict(true);
        assert_fails(pass(strict()), &["teams", "Red"]).await;
        assert_fails(pass(renamed().order_by(["nmae"])), &["nmae"]).await;
        pass(strict().keep(["teams"])).await;
    })
    .await;
}

#[tokio::test]
async fn each_cleanup_strategy_and_phase_leaves_what_it_says() {
    on_each_database(async |test| {
        let left_by = async |settings: Test| {
            let guard = settings.before_scripts(["add-team.sql"]).seed(["ada.yaml"]).start().await;
            let sql: Sql = guard.get().await;
            sql.execute("INSERT INTO people (id, name) VALUES (2, 'Ben')", ()).await.unwrap();
            guard.finish().await;
            leftovers(test()).await.join(" ")
        };
        let strategy = |strategy| test().cleanup_strategy(strategy);
        assert_eq!(left_by(test()).await, "");
        assert_eq!(left_by(test().keep(["teams"])).await, "Red");
        assert_eq!(left_by(strategy(CleanupStrategy::UsedTablesOnly)).await, "Red");
        assert_eq!(left_by(strategy(CleanupStrategy::UsedRowsOnly)).await, "Ben Red");
        assert_eq!(left_by(test().cleanup_phase(Phase::None)).await, "Ada Ben Red");
        assert_eq!(left_by(test().cleanup_scripts(["delete-people.sql"])).await, "Red");

        let litter = || pass(test().seed(["people.yaml"]).cleanup_phase(Phase::None));
        litter().await;
        assert_eq!(left_by(test().cleanup_phase(Phase::Before)).await, "Ada Ben Red");
        litter().await;
        let scripts = test().cleanup_scripts(["delete-people.sql"]);
        assert_eq!(left_by(scripts.cleanup_scripts_phase(Phase::Before)).await, "");
    })
    .await;
}

#[tokio::test]
async fn a_failed_test_gets_its_after_scripts_and_cleanup_but_no_verification() {
    on_each_database(async |test| {
        let wrong = || {
            let test = test().seed(["people.yaml"]).expect(["nobody.yaml"]);
            test.after_scripts(["add-team.sql"]).keep(["teams"])
        };
        let panicking = wrong().run::<()>(async |_| panic!("its own fault"));
        assert_eq!(assert_fails(panicking, &[]).await, "its own fault");
        assert_eq!(leftovers(test()).await, ["Red"]);
        assert_eq!(wrong().run(async |_| Err::<(), _>("its own")).await, Err("its own"));
        assert_eq!(leftovers(test()).await, ["Red"]);
    })
    .await;
}

#[tokio::test]
async fn a_failed_seeding_names_its_place_and_is_cleaned_up_after() {
    on_each_database(async |test| {
        let bad = test().before_scripts(["add-team.sql"]).seed(["misspelled.yaml"]);
        assert_fails(pass(bad), &["misspelled.yaml", "`nmae`", "`name`"]).await;
        assert!(leftovers(test()).await.is_empty());
    })
    .await;
}

#[tokio::test]
async fn a_guard_that_is_dropped_unfinished_cleans_up_and_says_so() {
    on_each_database(async |test| {
        let forgetful = async { drop(test().seed(["people.yaml"]).start().await) };
        assert_fails(forgetful, &["dropped unfinished", "guard.finish().await"]).await;
        assert!(leftovers(test()).await.is_empty());
    })
    .await;
}

#[tokio::test]
async fn files_are_read_by_their_encoding_and_their_dbunit_properties() {
    let test = || Test::new().migrations("migrations");
    assert_fails(pass(test().seed(["windows-1252.yaml"])), &["windows-1252.yaml"]).await;
    pass(test().seed(["windows-1252.yaml"]).encoding("windows-1252")).await;
    assert_fails(pass(test().seed(["picky/capitals.yaml"])), &["`PEOPLE`"]).await;
}

#[tokio::test]
async fn a_setting_that_cannot_work_says_what_to_do() {
    let probe = || Test::new().provision("provisions/probe.yaml");
    for (test, message) in [
        (Test::new().seed(["peolpe.yaml"]), "did you mean `people.yaml`?"),
        (Test::new().seed(["people.yaml"]), "give it a bootstrap, or set `in_place`"),
        (Test::new().url("${env.ELEMENTS_NOT_SET}"), "`ELEMENTS_NOT_SET` is not set"),
        (Test::new().url("${env.ELEMENTS_NOT_SET:-oracle:x}"), "starts with `sqlite:`"),
        (Test::new().in_place(true), "`in_place` needs a `url`"),
        (Test::new().variable("port", 0), "`variables` needs a `provision`"),
        (probe().variable("lable", "x"), "`label`"),
        (probe().data_source("databse"), "did you mean `database`?"),
        (probe().stand_in("othr", "target/atoms/probe.wasm"), "did you mean `other`?"),
    ] {
        assert_fails(pass(test), &[message]).await;
    }
}
