//! The transaction modes, through the kit's own handle and through sqlx.

use elements_sdk::{Error, ErrorKind};
use elements_testkit::TransactionMode::{Commit, Disabled, Rollback};
use elements_testkit::sqlx::{self, Executor, PgPool, Pool};
use elements_testkit::{Phase, Sql, Test};

use crate::{assert_fails, leftovers, mysql, names, on_each_database, postgres};

const ADA: &str = "INSERT INTO people (id, name) VALUES (1, 'Ada')";
const BEN: &str = "INSERT INTO people (id, name) VALUES (2, 'Ben')";
const CY: &str = "INSERT INTO people (id, name) VALUES (3, 'Cy')";
const DI: &str = "INSERT INTO people (id, name) VALUES (4, 'Di')";

/// What each mode leaves of a test that adds Ada, if it passes and if it fails.
const OUTCOMES: [(elements_testkit::TransactionMode, bool, &str); 6] = [
    (Commit, true, "Ada"),
    (Commit, false, ""),
    (Rollback, true, ""),
    (Rollback, false, ""),
    (Disabled, true, "Ada"),
    (Disabled, false, "Ada"),
];

#[tokio::test]
async fn the_mode_and_the_outcome_decide_what_is_committed() {
    on_each_database(async |test| {
        for (mode, passes, left) in OUTCOMES {
            let test_in_mode = test().transaction(mode).cleanup_phase(Phase::None);
            let outcome = test_in_mode.run(async |guard| {
                guard.get::<Sql>().await.execute(ADA, ()).await.unwrap();
                passes.then_some(()).ok_or(())
            });
            assert_eq!(outcome.await.is_ok(), passes);
            assert_eq!(leftovers(test()).await.join(" "), left, "{mode:?}");
        }
    })
    .await;
}

#[tokio::test]
async fn a_new_transaction_commits_the_running_one_and_itself_and_reopens() {
    on_each_database(async |test| {
        for (mode, left) in [(Rollback, "Ada Ben"), (Disabled, "Ada Ben Di")] {
            let guard = test().transaction(mode).cleanup_phase(Phase::None).start().await;
            let sql: Sql = guard.get().await;
            sql.execute(ADA, ()).await.unwrap();
            assert_eq!(sql.new_transaction(async || sql.execute(BEN, ()).await).await, Ok(1));
            let failing = async || sql.execute(CY, ()).await.and(Err::<(), _>(Error::new("no")));
            assert_eq!(sql.new_transaction(failing).await, Err(Error::new("no")));
            sql.execute(DI, ()).await.unwrap();
            guard.finish().await;
            assert_eq!(leftovers(test()).await.join(" "), left);
        }
    })
    .await;
}

#[tokio::test]
async fn a_statement_that_fails_leaves_the_transaction_usable() {
    on_each_database(async |test| {
        let guard = test().seed(["ada.yaml"]).expect(["people.yaml"]).start().await;
        let sql: Sql = guard.get().await;
        sql.execute(BEN, ()).await.unwrap();
        assert_eq!(sql.execute(ADA, ()).await.unwrap_err().kind, ErrorKind::UniqueViolation);
        assert_eq!(names(&sql).await, ["Ada", "Ben"]);
        guard.finish().await;
    })
    .await;
}

macro_rules! with_sqlx {
    ($($name:ident: $driver:ty, $url:expr;)*) => {$(mod $name {
        use super::*;

        fn test() -> Test {
            async fn create(pool: Pool<$driver>) -> sqlx::Result<()> {
                pool.execute(include_str!("../datasets/schema.sql")).await.map(drop)
            }
            Test::new().url($url).bootstrap(create)
        }

        /// One test, because it leaves rows in its suite's database between the steps.
        #[tokio::test]
        async fn the_modes_the_helper_and_the_cleanup_work_with_sqlx() {
            for (mode, passes, left) in OUTCOMES {
                let test_in_mode = test().transaction(mode).cleanup_phase(Phase::None);
                let outcome = test_in_mode.run(async |guard| {
                    guard.transaction::<$driver>().await.execute(ADA).await.unwrap();
                    passes.then_some(()).ok_or(())
                });
                assert_eq!(outcome.await.is_ok(), passes);
                assert_eq!(leftovers(test()).await.join(" "), left, "{mode:?}");
            }

            let mut guard = test().transaction(Rollback).cleanup_phase(Phase::None).start().await;
            let transaction = guard.transaction::<$driver>().await;
            transaction.execute(ADA).await.unwrap();
            transaction.new_transaction(async |own| own.execute(BEN).await).await.unwrap();
            let failing = transaction.new_transaction(async |own| {
                own.execute(CY).await?;
                own.execute(ADA).await
            });
            failing.await.unwrap_err();
            transaction.execute(DI).await.unwrap();
            guard.finish().await;
            assert_eq!(leftovers(test()).await, ["Ada", "Ben"]);

            let holding_locks = test().seed(["people.yaml"]).run::<()>(async |guard| {
                let mut own = guard.get::<Pool<$driver>>().await.begin().await.unwrap();
                own.execute("UPDATE people SET name = 'locked'").await.unwrap();
                panic!("with locks");
            });
            assert_fails(holding_locks, &["with locks"]).await;
            assert!(leftovers(test()).await.is_empty());

            let in_its_transaction = test().seed(["people.yaml"]).run::<()>(async |guard| {
                guard.transaction::<$driver>().await.execute("DELETE FROM people").await.unwrap();
                panic!("with locks");
            });
            assert_fails(in_its_transaction, &["with locks"]).await;
            assert!(leftovers(test()).await.is_empty());
        }
    })*};
}

with_sqlx! {
    on_sqlite: sqlx::Sqlite, "sqlite:";
    on_postgres: sqlx::Postgres, postgres();
    on_mysql: sqlx::MySql, mysql();
}

#[tokio::test]
async fn an_argument_that_the_settings_cannot_serve_fails_the_test() {
    let other_kind = Test::new().run(async |guard| drop(guard.get::<PgPool>().await));
    assert_fails(other_kind, &["a postgres connection", "its database is sqlite"]).await;

    let pool = Test::new().transaction(Rollback);
    let pool = pool.run(async |guard| drop(guard.get::<sqlx::SqlitePool>().await));
    assert_fails(pool, &["cannot undo what a test does on its own connections"]).await;

    let both = Test::new().run(async |guard| {
        guard.get::<Sql>().await;
        guard.transaction::<sqlx::Sqlite>().await;
    });
    assert_fails(both, &["a test has one transaction"]).await;

    let app = Test::new().run(async |guard| drop(guard.get::<elements_testkit::App>().await));
    assert_fails(app, &["`App` needs a `provision`"]).await;
}
