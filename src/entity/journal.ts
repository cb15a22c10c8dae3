import { inspect, isDeepStrictEqual, types } from 'node:util';
import type { EntityMetadata, ObjectLiteral } from 'typeorm';
import { isObject } from '../base/objects';
import type { Column } from '../dialect/query-sql';
import type { Frame } from '../transaction/context';
import { onRollback } from '../transaction/write';
import type { Unit } from '../unit/unit';
import { columnsOf, pictureOf, type Picture } from './picture';

/** Whether a change is the write's, where the application has had time to make some too. */
export type IsWritten = (
  key: string,
  column: Column | undefined,
  was: unknown,
  is: unknown,
) => boolean;

export type Change = 'insert' | 'update' | 'remove' | 'none';

type Undo = () => void;

/**
 * What a write has put into objects, to be taken out again if it is rolled back. A value that has
 * been replaced or changed since is the application's, and stays.
 */
export class Journal {
  readonly #undos: Undo[] = [];
  #isUndone = false;

  constructor(
    private readonly unit: Unit,
    private readonly frame: Frame,
  ) {}

  /** Notes what has changed since the picture was taken. */
  note(before: Picture, isWritten: IsWritten = () => true): void {
    const undos = undosOf(before, isWritten);
    if (undos.length === 0) return;
    const undo = (): void => undos.splice(0).forEach((step) => step());
    if (this.#isUndone) return undo();
    this.#undos.push(undo);
    onRollback(this.frame, this.unit.name, undo);
  }

  /** Notes what `change` does to the entity. */
  record(metadata: EntityMetadata, entity: ObjectLiteral, change: () => void): void {
    const before = pictureOf(metadata, entity);
    change();
    this.note(before);
  }

  /** For a write that is refused before it stores anything. It also covers later notes. */
  undo(): void {
    this.#isUndone = true;
    for (let undo; (undo = this.#undos.pop());) undo();
  }
}

/** What TypeORM puts into an entity after its statement. */
export function writtenBy(change: Change, { relationIds }: EntityMetadata): IsWritten {
  return (key, column, was, is) => {
    if (!column) return relationIds.some(({ propertyName }) => propertyName === key);
    if (change === 'none') return false;
    if (change === 'remove') return column.isPrimary;
    if (was === undefined && is === null) return true;
    const { isVersion, isUpdateDate, isDeleteDate, asExpression, relationMetadata } = column;
    if (isVersion || isUpdateDate || isDeleteDate || asExpression || relationMetadata) return true;
    const isFilled = column.isGenerated || column.isCreateDate || column.default !== undefined;
    return change === 'insert' && isFilled;
  };
}

/** A journal's undo of one column that has just been set, at less cost than a picture. */
export function restoring(column: Column, entity: ObjectLiteral, was: unknown): Undo {
  const is: unknown = column.getEntityValue(entity);
  const content = contentOf(is);
  return () => {
    const isIntact = column.getEntityValue(entity) === is && contentOf(is) === content;
    if (isIntact) column.setEntityValue(entity, was);
  };
}

function undosOf(before: Picture, isWritten: IsWritten): Undo[] {
  const { owner, object, values } = before;
  const after = pictureOf(owner, object);
  const undos: Undo[] = [];
  for (const inner of before.embeddeds.values()) undos.push(...undosOf(inner, isWritten));
  for (const key of changedKeys(values, after.values)) {
    const [was, is] = [values[key], after.values[key]] as unknown[];
    const column = columnsOf(owner).get(key);
    const made = was ? undefined : after.embeddeds.get(key);
    let isIntact: () => boolean;
    if (made) {
      // TypeORM makes a missing embedded to have a place for its values.
      const embedded = owner.embeddeds.find(({ propertyName }) => propertyName === key)!;
      const blank = pictureOf(embedded, embedded.create() as ObjectLiteral);
      undos.push(...undosOf({ ...blank, object: made.object, embeddeds: new Map() }, isWritten));
      isIntact = () =>
        Object.entries(made.object).every(([k, v]) => isDeepStrictEqual(v, blank.values[k]));
    } else if (isWritten(key, column, was, is)) {
      const content = column && contentOf(is);
      isIntact = () => !column || Object.is(contentOf(is), content);
    } else continue;
    undos.push(() => {
      if (!Object.is(object[key], is) || !isIntact()) return;
      if (Object.hasOwn(values, key)) Reflect.set(object, key, was);
      else Reflect.deleteProperty(object, key);
    });
  }
  return undos;
}

function changedKeys(before: ObjectLiteral, after: ObjectLiteral): string[] {
  const keys: string[] = [];
  for (const key in before)
    if (!Object.is(before[key], after[key]) || !(key in after)) keys.push(key);
  for (const key in after) if (!(key in before)) keys.push(key);
  return keys;
}

/** Shows a change in place, such as a push to an array that was a column's default. */
function contentOf(value: unknown): unknown {
  if (types.isDate(value)) return value.getTime();
  if (!isObject(value)) return value;
  return inspect(value, { depth: null, maxArrayLength: null, maxStringLength: null });
}
