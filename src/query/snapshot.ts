import type { RowMapper } from './row-mapper';

/** A constructor that returns another object makes a subclass put its fields on that one. */
class Host {
  constructor(entity: object) {
    return entity;
  }
}

/**
 * The row that an entity was made from, in private fields of the entity itself: no copy, comparison
 * or serialiser sees them, and they cost a fraction of a `WeakMap` entry.
 */
export class Snapshot extends Host {
  readonly #mapper: RowMapper;
  #row: readonly unknown[];

  private constructor(entity: object, mapper: RowMapper, row: readonly unknown[]) {
    super(entity);
    this.#mapper = mapper;
    this.#row = row;
  }

  static keep(entity: object, mapper: RowMapper, row: readonly unknown[]): void {
    if (#row in entity) entity.#row = row;
    else new Snapshot(entity, mapper, row);
  }

  static of(entity: object, mapper: RowMapper): readonly unknown[] | undefined {
    return #row in entity && entity.#mapper === mapper ? entity.#row : undefined;
  }
}
