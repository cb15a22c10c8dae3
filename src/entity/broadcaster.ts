import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import type { BroadcasterResult } from 'typeorm/subscriber/BroadcasterResult';
import { TrackingBroadcaster } from '../seam/broadcaster';
import { runWrite } from '../transaction/write';
import { rememberFamily } from './children';
import { Journal, writtenBy, type Change } from './journal';
import { pictureOf, type Picture } from './picture';
import { EntityRules } from './rules';
import { Save } from './save';
import { standInOf } from './stand-in';
import { wholeRow } from './stored';
import { checkVersion, lockVersions, refusesConflicts } from './versions';

type Event<Name extends keyof TrackingBroadcaster> = TrackingBroadcaster[Name] extends (
  ...args: infer Args
) => void
  ? Args
  : never;

/** What follows an entity's listeners. `given` is the entity as they got it. */
type Step = (journal: Journal, given: ObjectLiteral | undefined) => Promise<void>;

/** The events of one round share a journal: if one entity is refused, none is written. */
const journals = new WeakMap<BroadcasterResult, Journal>();

/**
 * Applies an entity's rules to every write that TypeORM announces, cascades included. A subscriber
 * would run beside the user's listeners; this runs after them, and so sees what will be stored.
 */
export class RuleBroadcaster extends TrackingBroadcaster {
  /** Where no `Save` watches: each entity before TypeORM has put its values into it. */
  #pictures: WeakMap<object, Picture> | undefined;

  override broadcastLoadEvent(...event: Event<'broadcastLoadEvent'>): void {
    const [, metadata, entities] = event;
    for (const entity of entities) rememberFamily(metadata, entity);
    super.broadcastLoadEvent(...event);
  }

  override broadcastBeforeInsertEvent(...event: Event<'broadcastBeforeInsertEvent'>): void {
    const [result, base, entity] = event;
    const tell = (): void => super.broadcastBeforeInsertEvent(...event);
    if (!entity) return tell();
    const metadata = base.findInheritanceMetadata(entity);
    const rules = EntityRules.of(this.route.unit, metadata);
    const filled = Save.announcing(result)?.filledIn(entity);
    const step: Step = (journal, given) =>
      rules.prepare(entity, journal, { isUpdate: false, given, filled });
    this.#before(result, metadata, entity, tell, rules.needsPreparing ? step : undefined);
    // This makes TypeORM look at the entity again.
    if (rules.auditFields.length > 0) result.count++;
  }

  override broadcastBeforeUpdateEvent(...event: Event<'broadcastBeforeUpdateEvent'>): void {
    const [result, metadata, entity, stored, ...rest] = event;
    if (!entity) return super.broadcastBeforeUpdateEvent(...event);
    const standIn = standInOf(entity);
    const heard = standIn?.values ?? entity;
    const tell = (): void =>
      super.broadcastBeforeUpdateEvent(result, metadata, heard, stored, ...rest);
    const rules = EntityRules.of(this.route.unit, metadata);
    const save = Save.announcing(result);
    const isVersioned = save && stored && metadata.versionColumn;
    const step: Step = (journal, given) => {
      standIn?.refresh();
      if (isVersioned) save.versions.announced(metadata, entity, stored);
      const filled = save?.filledIn(entity);
      const find = (): Promise<ObjectLiteral | undefined> =>
        wholeRow(this.runner.manager, metadata, entity, stored);
      return rules.prepare(entity, journal, { isUpdate: true, given, filled, stored, find });
    };
    const needsStep = isVersioned || standIn || rules.needsPreparing;
    this.#before(result, metadata, heard, tell, needsStep ? step : undefined);
    if (rules.modifiedBy.length > 0) result.count++;
  }

  override broadcastBeforeRemoveEvent(...event: Event<'broadcastBeforeRemoveEvent'>): void {
    this.#beforeRemoval(event, () => super.broadcastBeforeRemoveEvent(...event));
  }

  override broadcastBeforeSoftRemoveEvent(...event: Event<'broadcastBeforeSoftRemoveEvent'>): void {
    this.#beforeRemoval(event, () => super.broadcastBeforeSoftRemoveEvent(...event));
  }

  override broadcastBeforeRecoverEvent(...event: Event<'broadcastBeforeRecoverEvent'>): void {
    this.#beforeRemoval(event, () => super.broadcastBeforeRecoverEvent(...event));
  }

  override broadcastAfterInsertEvent(...event: Event<'broadcastAfterInsertEvent'>): void {
    this.#written(event, 'insert');
    super.broadcastAfterInsertEvent(...event);
  }

  override broadcastAfterUpdateEvent(...event: Event<'broadcastAfterUpdateEvent'>): void {
    const [result, metadata, entity, ...rest] = event;
    this.#written(event, 'update');
    super.broadcastAfterUpdateEvent(result, metadata, standInOf(entity)?.values ?? entity, ...rest);
  }

  override broadcastAfterRemoveEvent(...event: Event<'broadcastAfterRemoveEvent'>): void {
    this.#written(event, 'remove');
    super.broadcastAfterRemoveEvent(...event);
  }

  override broadcastAfterSoftRemoveEvent(...event: Event<'broadcastAfterSoftRemoveEvent'>): void {
    this.#written(event, 'update');
    super.broadcastAfterSoftRemoveEvent(...event);
  }

  override broadcastAfterRecoverEvent(...event: Event<'broadcastAfterRecoverEvent'>): void {
    this.#written(event, 'update');
    super.broadcastAfterRecoverEvent(...event);
  }

  /** TypeORM deletes many rows in one statement, so each is checked under a lock beforehand. */
  #beforeRemoval(
    [result, metadata, entity, stored]: Event<'broadcastBeforeRemoveEvent'>,
    tell: () => void,
  ): void {
    if (!entity) return tell();
    const { unit } = this.route;
    const check: Step = async () => {
      const id = metadata.getEntityIdMap(stored)!;
      const [row] = refusesConflicts(unit)
        ? await lockVersions(unit, this.runner.manager, metadata, id).getMany()
        : [stored];
      if (row) checkVersion(unit, metadata, entity, row);
    };
    const isNamed = stored && metadata.versionColumn?.getEntityValue(entity) !== undefined;
    this.#before(result, metadata, entity, tell, isNamed ? check : undefined);
  }

  /** Calls the listeners, notes what they change, and runs `step` when they have finished. */
  #before(
    result: BroadcasterResult,
    metadata: EntityMetadata,
    entity: ObjectLiteral,
    tell: () => void,
    step: Step | undefined,
  ): void {
    const frame = this.route.frame();
    const save = Save.announcing(result);
    const journal = journals.get(result) ?? new Journal(this.route.unit, frame);
    journals.set(result, journal);
    const { count, promises } = result;
    const known = promises.length;
    const before = pictureOf(metadata, entity);
    const given = step && EntityRules.of(this.route.unit, metadata).given(before);
    try {
      tell();
    } catch (error) {
      journal.note(before);
      throw error;
    }
    const isHeard = result.count > count;
    const listeners = promises.slice(known);
    const prepared = (): void => {
      if (save) return save.prepared(metadata, entity);
      const picture = isHeard || step ? pictureOf(metadata, entity) : before;
      (this.#pictures ??= new WeakMap()).set(entity, picture);
    };
    if (isHeard && listeners.length === 0) journal.note(before);
    if (!step && listeners.length === 0) return prepared();

    const run = async (): Promise<void> => {
      try {
        await Promise.all(listeners);
      } finally {
        if (listeners.length > 0) journal.note(before);
      }
      try {
        await step?.(journal, isHeard ? given : undefined);
      } catch (error) {
        journal.undo();
        throw error;
      }
      prepared();
    };
    // A manager's write is in flight as a whole already; a query builder's is not.
    const isUntracked = step && frame.level && !frame.write;
    promises.push(isUntracked ? runWrite(`A write of ${metadata.name}`, run, frame) : run());
  }

  #written(
    [result, , entity]: [object, unknown, ObjectLiteral?, ...unknown[]],
    change: Change,
  ): void {
    const save = Save.announcing(result);
    if (save && entity) return save.written(entity, change);
    const before = entity && this.#pictures?.get(entity);
    if (!before) return;
    const journal = new Journal(this.route.unit, this.route.frame());
    journal.note(before, writtenBy(change, before.owner as EntityMetadata));
  }
}
