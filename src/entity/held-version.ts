import type { EntityMetadata, ObjectLiteral, UpdateQueryBuilder, UpdateResult } from 'typeorm';
import { ignore } from '../base/maybe-promise';
import type { Frame } from '../transaction/context';
import { onRollback } from '../transaction/write';
import type { Unit } from '../unit/unit';
import { Journal } from './journal';
import { setVersion, versionOf } from './versions';

export type Update = UpdateQueryBuilder<ObjectLiteral>;

const held = new WeakMap<object, HeldVersion>();

/**
 * The version of one object while saves of it are under way. An object is one writer: a version
 * that one of its own statements has made is no conflict for the next, in whichever save.
 */
export class HeldVersion {
  /** Whether saves of the object have overlapped, so that it may be ahead of a row or behind it. */
  isShared = false;
  #saves = 0;
  /** What the object has named and what it has stored, in that order. */
  readonly #versions: number[] = [];
  #stored: number[] = [];
  #last: { level: unknown; done: Promise<unknown> } | undefined;

  private constructor(
    private readonly unit: Unit,
    private readonly metadata: EntityMetadata,
    readonly entity: ObjectLiteral,
  ) {}

  /** Each call needs its `release()`. */
  static take(unit: Unit, metadata: EntityMetadata, entity: ObjectLiteral): HeldVersion {
    let version = held.get(entity);
    if (version?.unit !== unit)
      held.set(entity, (version = new HeldVersion(unit, metadata, entity)));
    if (version.#saves++ > 0) version.isShared = true;
    version.readNamed();
    return version;
  }

  /** Takes the version that the object names, which a listener may have replaced. */
  readNamed(): void {
    if (!this.isShared) this.#versions.length = 0;
    const named = versionOf(this.metadata, this.entity);
    if (named !== undefined && !this.#versions.includes(named)) this.#versions.push(named);
  }

  release(): void {
    if (--this.#saves === 0 && held.get(this.entity) === this) held.delete(this.entity);
  }

  get isNamed(): boolean {
    return this.#versions.length > 0;
  }

  get hasStored(): boolean {
    return this.#stored.length > 0;
  }

  /**
   * Sends the UPDATE on condition that the row is at one of the object's versions, starting with
   * the one that was `read`. Gives nothing if it is at none, having changed nothing.
   */
  write(
    frame: Frame,
    update: Update,
    step: 0 | 1,
    read: number | undefined,
  ): Promise<UpdateResult | undefined> {
    const { level } = frame;
    const send = (): Promise<UpdateResult | undefined> => this.#send(frame, update, step, read);
    // Between transactions, the database keeps the order, and can see a deadlock.
    const result = this.#last && this.#last.level === level ? this.#last.done.then(send) : send();
    this.#last = { level, done: result.catch(ignore) };
    return result;
  }

  async #send(
    frame: Frame,
    update: Update,
    step: 0 | 1,
    read: number | undefined,
  ): Promise<UpdateResult | undefined> {
    const versions = this.#versions;
    const { expressionMap } = update;
    const { wheres } = expressionMap;
    const column = update.escape(this.metadata.versionColumn!.databaseName);
    const first = this.isShared ? Math.max(versions.indexOf(read!), 0) : versions.length - 1;
    for (let at = first; at < versions.length; at++) {
      const expectedVersion = versions[at]!;
      if (!Number.isFinite(expectedVersion)) continue;
      expressionMap.wheres = [...wheres];
      // As text, or SQLite's driver would write it into the SQL, which would never come twice.
      const result = await update
        .andWhere(`${column} = :expectedVersion`, { expectedVersion: String(expectedVersion) })
        .execute();
      if (result.affected === 0) continue;
      if (step) this.stored(frame, expectedVersion + 1);
      return result;
    }
    expressionMap.wheres = wheres;
    return undefined;
  }

  stored(frame: Frame, version: number): void {
    this.#versions.push(version);
    this.#stored.push(version);
    onRollback(frame, this.unit.name, () => {
      this.#versions.splice(this.#versions.lastIndexOf(version), 1);
      this.#stored = this.#stored.filter((other) => other !== version);
    });
  }

  /** Gives the object the version that it has stored, where TypeORM has not. */
  catchUp(frame: Frame): void {
    const { unit, metadata, entity } = this;
    const latest = this.#stored.at(-1);
    if (latest === undefined || !(versionOf(metadata, entity)! < latest)) return;
    if (Object.isFrozen(entity)) return;
    new Journal(unit, frame).record(metadata, entity, () =>
      setVersion(unit, metadata, entity, latest),
    );
  }
}
