/** The application's own `save`, `remove`, `softRemove` and `recover` in a context. */
import type { EntityManager } from 'typeorm';
import { TransactionStateError } from '../base/errors';
import { isObject } from '../base/objects';
import { reach, type Operation, type Reached } from '../entity/relations';
import type { Call } from '../entity/save-call';
import { frameOf } from '../seam/lookup';
import { currentFrame } from '../transaction/context';
import { persistence } from '../transaction/contexts';
import { runWrite } from '../transaction/write';
import type { Unit } from '../unit/unit';
import { Access } from './access';
import { Change } from './change';
import type { Coordinator } from './coordinator';
import type { Entry } from './entry';
import { perform } from './flush';
import type { Property } from './layout';
import type { Rows } from './rows';
import { Write } from './write';

export function persist(
  access: Access,
  operation: Operation,
  call: Call,
  send: () => unknown,
): unknown {
  const { scope, unit, frame } = access;
  if (scope.within === 'write' && scope.write?.isAbout(call.entities[0])) return send();
  const roots = rootsOf(access, call);
  // TypeORM says what is wrong with them.
  if (roots.length === 0 || roots.length < call.entities.length) return send();
  const work = (): unknown => {
    const inside = Access.in(unit, currentFrame())!;
    return inside.inTurn(() => inOrder(inside, operation, call, roots, send));
  };
  return runWrite(`${operation}() on unit '${unit.name}'`, work, frame);
}

async function inOrder(
  access: Access,
  operation: Operation,
  { given, options }: Call,
  roots: readonly Reached[],
  send: () => unknown,
): Promise<unknown> {
  const { rows, attachment, coordinator, unit, scope, frame } = access;
  const isSave = operation === 'save';
  for (const { entity } of isSave ? roots : []) {
    // Taking the key away is TypeORM's way to make a copy.
    const entry = rows.entries.get(entity);
    if (entry && entry.layout.keyOf(entity) !== entry.key) rows.remove(entry);
  }
  const objects = new Set(roots.map(({ entity }) => entity));
  const managed = (): Entry[] => [...objects].flatMap((entity) => rows.entries.get(entity) ?? []);
  // An update by key sees no other row, and a loop of them must not cost a look at all each time.
  if (!isSave || managed().length < objects.size) {
    const removed = operation === 'remove' ? reach(operation, roots).keys() : [];
    await access.flush({ awaited: isSave ? objects : new Set(removed) });
  }

  const entries = isSave ? managed() : [];
  const mayFlush = attachment.writers > 0 && frame.readOnlyCall === undefined && !scope.within;
  const isFlush =
    mayFlush && !options && entries.length === objects.size && !entries.some(needsComparing);
  let result = given;
  if (!isFlush) {
    const changes = entries.map((entry) => new Change(rows, entry, toStore(rows, entry)));
    const write = new Write(rows, operation, roots, changes, attachment.onRollback(frame, unit));
    coordinator.outdate(unit, attachment);
    result = await perform(attachment, frame, write, send);
  }
  if (isSave) {
    const among = [...reach(operation, roots).keys()].flatMap((one) => rows.entries.get(one) ?? []);
    await access.flush({ among });
  }
  return result;
}

/** A save checks a version that the application has set, even if nothing else has changed. */
function needsComparing(entry: Entry): boolean {
  const { version } = entry.layout;
  return entry.known.origin === 'saved' || (!!version && entry.differs(version));
}

/** What listeners have put into an object since it was saved, the next save stores, as in TypeORM. */
function toStore(rows: Rows, entry: Entry): Property[] {
  if (entry.known.origin !== 'saved' || rows.isStale(entry)) return entry.changes();
  return entry.layout.properties.filter((property) => {
    const { column } = property;
    const value = property.get(entry.entity) ?? undefined;
    const isGiven = column && value !== undefined && !column.isVersion && !column.relationMetadata;
    return isGiven || entry.hasChanged(property);
  });
}

/** Its own transaction would write the same change again, even after this one has rolled it back. */
export function refuseSuspended(
  unit: Unit,
  manager: EntityManager,
  entities: readonly object[],
): void {
  if (!persistence.isUsed) return;
  for (const { contexts, root } of frameOf(manager).suspended.open()) {
    if (!entities.some((entity) => (contexts as Coordinator | undefined)?.holds(unit, entity)))
      continue;
    throw new TransactionStateError(
      `An entity that ${root.label} manages cannot be written by a call that has set that transaction ` +
        `aside. Pass its key instead, and load it there.`,
    );
  }
}

function rootsOf({ unit: { dataSource } }: Access, { target, entities }: Call): Reached[] {
  return entities.flatMap((entity): Reached | [] => {
    const type = isObject(entity) && (target ?? entity.constructor);
    if (!type || !dataSource.hasMetadata(type)) return [];
    return {
      metadata: dataSource.getMetadata(type).findInheritanceMetadata(entity),
      entity,
      filled: [],
    };
  });
}
