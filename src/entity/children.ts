/**
 * A parent's save raises the version of each child that it links or unlinks. One that has been taken
 * out of the parent is beyond the save's reach, so each parent object knows those that it has had.
 */
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { relatedTo, writesOtherRows, type Relation } from './relations';

interface Child {
  readonly metadata: EntityMetadata;
  readonly entity: ObjectLiteral;
}

interface Family {
  readonly known: WeakSet<object>;
  readonly members: Set<{ readonly relation: Relation; readonly child: WeakRef<ObjectLiteral> }>;
}

const families = new WeakMap<object, Family>();

/** The versioned objects whose rows a save of `parent` may link or unlink, the latest first. */
export function childrenOf({ relations }: EntityMetadata, parent: ObjectLiteral): Child[] {
  const given = relations.filter(
    (r) => leadsToVersions(r) && r.getEntityValue(parent) !== undefined,
  );
  if (given.length === 0) return [];
  const children: Child[] = [];
  const members = families.get(parent)?.members;
  for (const member of members ?? []) {
    const entity = member.child.deref();
    if (entity) children.push({ metadata: member.relation.inverseEntityMetadata, entity });
    else members!.delete(member);
  }
  for (const relation of given) {
    const metadata = relation.inverseEntityMetadata;
    for (const entity of relatedTo(parent, relation)) children.push({ metadata, entity });
  }
  return children.reverse();
}

/** Notes the children and the parents of an entity that has been loaded or saved. */
export function rememberFamily({ relations }: EntityMetadata, entity: ObjectLiteral): void {
  for (const relation of relations) {
    const { inverseRelation } = relation;
    if (leadsToVersions(relation)) {
      for (const child of relatedTo(entity, relation)) remember(entity, relation, child);
    } else if (inverseRelation && leadsToVersions(inverseRelation)) {
      for (const parent of relatedTo(entity, relation)) remember(parent, inverseRelation, entity);
    }
  }
}

function remember(parent: object, relation: Relation, child: ObjectLiteral): void {
  let family = families.get(parent);
  if (!family) families.set(parent, (family = { known: new WeakSet(), members: new Set() }));
  if (family.known.has(child)) return;
  family.known.add(child);
  family.members.add({ relation, child: new WeakRef(child) });
}

function leadsToVersions(relation: Relation): boolean {
  return writesOtherRows(relation) && !!relation.inverseEntityMetadata.versionColumn;
}
