/** A constructor that returns another object makes a subclass put its fields on that one. */
class Returning {
  constructor(entity: object) {
    return entity;
  }
}

/**
 * The row that an entity was made from, in private fields of the entity itself: no copy, comparison
 * or serialiser sees them, and they cost a fraction of a `WeakMap` entry.
 */
export class Snapshot extends Returning {
  readonly #mapper: object;
  #row: readonly unknown[];
  #isSaved = false;

  private constructor(entity: object, mapper: object, row: readonly unknown[]) {
    super(entity);
    this.#mapper = mapper;
    this.#row = row;
  }

  static keep(entity: object, mapper: object, row: readonly unknown[]): void {
    if (!(#row in entity)) return void new Snapshot(entity, mapper, row);
    entity.#row = row;
    entity.#isSaved = true;
  }

  static of(entity: object, mapper: object): readonly unknown[] | undefined {
    return #row in entity && entity.#mapper === mapper ? entity.#row : undefined;
  }

  /** After a save it holds values as they were sent, such as 2.5 where a read would give '2.5'. */
  static asRead(entity: object, mapper: object): readonly unknown[] | undefined {
    return #row in entity && !entity.#isSaved ? Snapshot.of(entity, mapper) : undefined;
  }
}
