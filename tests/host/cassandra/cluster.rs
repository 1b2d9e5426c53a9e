//! More than one node.

use std::path::Path;
use std::time::Duration;

use elements_drivers::cassandra::{Address, Connection};
use elements_test_servers::Server;
use elements_tests::eventually;

#[test]
fn statements_go_on_while_one_node_is_silent() {
    let [first, second] = Server::cassandra_cluster().unwrap();
    let address = Address::parse(&first.url(), Path::new(".")).unwrap();
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let open = |seconds| {
        runtime.block_on(Connection::open(&address, Duration::from_secs(seconds))).unwrap()
    };
    let administrator = open(100);
    let run = |statement| runtime.block_on(administrator.run(statement));
    eventually("the nodes know each other", || {
        let peers =
            runtime.block_on(administrator.prepare("SELECT tokens FROM system.peers")).unwrap();
        runtime.block_on(administrator.execute(&peers, &[], None, 999)).unwrap().rows.len() == 1
    });
    run("CREATE KEYSPACE elements WITH replication = {'class': 'SimpleStrategy', 'replication_factor': 2}").unwrap();
    // With the driver's defaults, a silent node holds up every new statement for 30 seconds at least.
    let connection = open(20);
    let read = async |column: usize| {
        let statement =
            connection.prepare(&format!("SELECT key AS c{column} FROM system.local")).await?;
        connection.execute(&statement, &[], None, 999).await.map(|page| page.rows.len())
    };
    let counts = second
        .pause(|| Vec::from_iter((0..20).map(|column| runtime.block_on(read(column)).unwrap())));
    assert_eq!(counts.unwrap(), [1; 20]);
}
