import type { EntityManager, EntityTarget, ObjectLiteral } from 'typeorm';
import { ConfigurationError } from '../base/errors';
import { Table } from '../query/table';
import { unitOf } from '../seam/lookup';
import type { Unit } from '../unit/unit';
import { Crud } from './crud';
import type { Run } from './derive';

/** A method without a body. */
export interface Declaration {
  readonly name: string;
  readonly kind: 'read' | 'write' | 'stream';
  plan(table: Table, label: string): Run;
}

/** What `CrudRepository()` was given. */
export interface Definition {
  readonly entity: EntityTarget<ObjectLiteral>;
  readonly names: readonly string[];
}

/** The plans of one repository class on one unit. */
class Plans {
  readonly crud: Crud;
  readonly #runs = new Map<Declaration, Run>();

  constructor(
    readonly table: Table,
    private readonly type: RepositoryType,
  ) {
    this.crud = new Crud(table);
  }

  runOf(declaration: Declaration): Run {
    let run = this.#runs.get(declaration);
    if (!run) {
      run = declaration.plan(this.table, this.type.label(declaration.name));
      this.#runs.set(declaration, run);
    }
    return run;
  }
}

/** What the instances of one repository class share. */
export class RepositoryType {
  readonly #plans = new WeakMap<Unit, Plans>();
  readonly #labels = new Map<string, string>();

  constructor(
    readonly name: string,
    readonly definition: Definition,
  ) {}

  on(unit: Unit): Plans {
    let plans = this.#plans.get(unit);
    if (!plans)
      this.#plans.set(unit, (plans = new Plans(new Table(unit, this.definition.entity), this)));
    return plans;
  }

  /** A method's name in errors. */
  label(method: string): string {
    let label = this.#labels.get(method);
    if (!label) this.#labels.set(method, (label = `${this.name}.${method}`));
    return label;
  }
}

/** Ties an instance to its manager, which may stand for another unit at each call. */
export class Binding {
  constructor(
    readonly type: RepositoryType,
    readonly manager: EntityManager,
  ) {}

  get plans(): Plans {
    return this.type.on(unitOf(this.manager));
  }
}

/** A symbol, because a private field is not found through a proxy of the repository. */
export const BINDING = Symbol('binding');

export function bindingOf(repository: unknown): Binding {
  const binding = (repository as { [BINDING]?: Binding } | undefined)?.[BINDING];
  if (binding) return binding;
  throw new ConfigurationError(
    `This repository has no unit. Get it from units.repository() or by injection, not with new, ` +
      `and call its methods on it.`,
  );
}
