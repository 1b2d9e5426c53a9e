//! The entity manager for native code, which declares one entity at a time.

use std::sync::Arc;

use elements_scope::{Failure, Kind};

use super::{Catalog, Entities, Entity, Manager, Mapping};
use crate::direct::{Answer, EntityOperation};
use crate::session::Session;
use crate::values::row_from_wit;

/// The name of the only entity in a catalog.
const ONLY: &str = "";

pub(crate) async fn perform(
    session: Session,
    declaration: &str,
    operation: EntityOperation,
) -> Result<Answer, Failure> {
    let manager = Manager { catalog: session.source.entities.catalog_of(declaration)?, session };
    let table = manager.table(ONLY)?;
    Ok(match operation {
        EntityOperation::Persist(row) => {
            Answer::of_rows([table.persist(row_from_wit(row)).await?])
        }
        EntityOperation::Find(key, lock) => {
            Answer::of_rows(table.find(row_from_wit(key), lock).await?)
        }
        EntityOperation::Merge(row) => Answer::of_rows([table.merge(row_from_wit(row)).await?]),
        EntityOperation::Remove(row) => {
            Answer::of_count(table.remove(row_from_wit(row)).await?.into())
        }
        EntityOperation::Select(selection) => Answer::of_rows(table.select(selection).await?),
        EntityOperation::Count(filter) => Answer::of_count(table.count(filter).await?),
    })
}

impl Entities {
    fn catalog_of(&self, declaration: &str) -> Result<Arc<Catalog>, Failure> {
        let mut catalogs = self.catalogs.write();
        if let Some(catalog) = catalogs.get(declaration) {
            return Ok(catalog.clone());
        }
        let mapping = Mapping::parse_alone(declaration)
            .map_err(|cause| Failure::new(Kind::Invalid, cause))?;
        let entity = Entity::new(mapping, self.dialect, &self.cache)?;
        let catalog = Arc::new(Catalog::from([(ONLY.to_owned(), entity)]));
        catalogs.insert(declaration.to_owned(), catalog.clone());
        Ok(catalog)
    }
}
