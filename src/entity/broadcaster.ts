import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { BroadcasterResult } from 'typeorm/subscriber/BroadcasterResult';
import { TrackingBroadcaster } from '../seam/broadcaster';
import { runWrite } from '../transaction/write';
import { EntityRules } from './rules';
import {
  checkVersion,
  currentSave,
  expectVersion,
  lockVersions,
  refusesConflicts,
} from './versions';

type Event<Name extends keyof TrackingBroadcaster> = TrackingBroadcaster[Name] extends (
  ...args: infer Args
) => void
  ? Args
  : never;

/**
 * Applies an entity's rules to every write that TypeORM announces, cascades included. A subscriber
 * would run beside the user's listeners; this runs after them, and so sees what will be stored.
 */
export class RuleBroadcaster extends TrackingBroadcaster {
  override broadcastBeforeInsertEvent(...event: Event<'broadcastBeforeInsertEvent'>): void {
    const [result, metadata, entity] = event;
    const known = result.promises.length;
    super.broadcastBeforeInsertEvent(...event);
    if (!entity) return;
    const rules = EntityRules.of(this.route.unit, metadata.findInheritanceMetadata(entity));
    rules.restoreOnRollback(this.route.frame(), entity, 'insert');
    if (rules.needsPreparing)
      this.#then(result, known, metadata, () => rules.prepare(entity, false));
  }

  override broadcastBeforeUpdateEvent(...event: Event<'broadcastBeforeUpdateEvent'>): void {
    const [result, metadata, entity, stored] = event;
    const known = result.promises.length;
    super.broadcastBeforeUpdateEvent(...event);
    if (!entity) return;
    const { unit } = this.route;
    const rules = EntityRules.of(unit, metadata);
    if (stored) rules.restoreOnRollback(this.route.frame(), entity, 'update');
    const isVersioned = stored && metadata.versionColumn;
    if (!isVersioned && !rules.needsPreparing) return;
    const save = currentSave(this.runner);
    this.#then(result, known, metadata, () => {
      if (isVersioned) expectVersion(unit, save, metadata, entity, stored);
      return rules.prepare(entity, true, stored);
    });
  }

  override broadcastBeforeRemoveEvent(...event: Event<'broadcastBeforeRemoveEvent'>): void {
    const [result, metadata, entity, stored] = event;
    super.broadcastBeforeRemoveEvent(...event);
    if (!entity) return;
    EntityRules.of(this.route.unit, metadata).restoreOnRollback(
      this.route.frame(),
      entity,
      'remove',
    );
    if (stored) this.#holdVersion(result, metadata, entity, stored);
  }

  override broadcastBeforeSoftRemoveEvent(...event: Event<'broadcastBeforeSoftRemoveEvent'>): void {
    super.broadcastBeforeSoftRemoveEvent(...event);
    this.#beforeDeleteDateChanges(...event);
  }

  override broadcastBeforeRecoverEvent(...event: Event<'broadcastBeforeRecoverEvent'>): void {
    super.broadcastBeforeRecoverEvent(...event);
    this.#beforeDeleteDateChanges(...event);
  }

  #beforeDeleteDateChanges(...event: Event<'broadcastBeforeRecoverEvent'>): void {
    const [result, metadata, entity, stored] = event;
    if (!entity || !stored) return;
    const rules = EntityRules.of(this.route.unit, metadata);
    rules.restoreOnRollback(this.route.frame(), entity, 'update', metadata.deleteDateColumn);
    this.#holdVersion(result, metadata, entity, stored);
  }

  /** TypeORM deletes many rows in one statement, so each is checked under a lock beforehand. */
  #holdVersion(
    result: BroadcasterResult,
    metadata: EntityMetadata,
    entity: ObjectLiteral,
    stored: ObjectLiteral,
  ): void {
    if (metadata.versionColumn?.getEntityValue(entity) === undefined) return;
    const { unit } = this.route;
    if (!refusesConflicts(unit)) return void checkVersion(unit, metadata, entity, stored);
    const id = metadata.getEntityIdMap(stored)!;
    const checked = lockVersions(unit, this.runner.manager, metadata, id).then(([row]) => {
      if (row) checkVersion(unit, metadata, entity, row);
    });
    result.promises.push(checked);
  }

  /** Runs `step` when the listeners that were called for this entity have finished. */
  #then(
    result: BroadcasterResult,
    known: number,
    { name }: EntityMetadata,
    step: () => Promise<void>,
  ): void {
    const listeners = result.promises.slice(known);
    const run = (): Promise<void> => Promise.all(listeners).then(step);
    const frame = this.route.frame();
    // A manager's write is in flight as a whole already; a query builder's is not.
    const isUntracked = frame.level && !frame.write;
    result.promises.push(isUntracked ? runWrite(`A write of ${name}`, run, frame) : run());
    // This makes TypeORM look at the entity again.
    result.count++;
  }
}
