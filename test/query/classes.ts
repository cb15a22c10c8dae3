/** Declares a model to TypeORM, by calling its decorators. */
import * as typeorm from 'typeorm';
import { LABEL, type Field, type Link, type Model, type Type } from './model';
import { getAt } from './paths';

export type Class = new () => any;
type Hear = (listener: string, entity: any) => void;

/** New classes at each call, since lazy relations tie a class to one data source. */
export function declareClasses(model: Model, hear: Hear): Map<Type, Class> {
  const classes = new Map<Type, Class>();
  for (const type of model.types) {
    const made = type.parent ? class extends classes.get(type.parent)! {} : baseClass(type);
    Object.defineProperty(made, 'name', { value: type.name });
    classes.set(type, made);

    const holderOf = holders(made, hear);
    for (const field of type.fields) column(type, field)(...holderOf(field.path));
    for (const link of type.links) {
      for (const decorate of relation(link, classes)) decorate(...holderOf(link.path));
      if (link.hasRelationId)
        typeorm.RelationId((entity) => getAt(entity, link.path))(made.prototype, `${link.path}Ids`);
    }
    if (type.listener) listen(made, type.listener, hear);
    for (const decorate of table(model, type)) decorate(made);
  }
  return classes;
}

function baseClass({ hasDefaults }: Type): Class {
  if (!hasDefaults) return class {};
  return class {
    unmapped = [];
    b = 'not loaded';
  };
}

/** Gives the prototype and the property for a path, and declares the embeddeds on the way. */
function holders(entity: Class, hear: Hear) {
  const embeddeds = new Map<string, Class>();
  return (path: string): [object, string] => {
    const steps = path.split('.');
    let holder = entity;
    for (const step of steps.slice(0, -1)) {
      if (!embeddeds.has(step)) {
        const embedded = Object.defineProperty(class {}, 'name', { value: `Embedded ${step}` });
        typeorm.Column(() => embedded)(holder.prototype, step);
        if (step === 'box') listen(embedded, 'sync', hear);
        embeddeds.set(step, embedded);
      }
      holder = embeddeds.get(step)!;
    }
    return [holder.prototype, steps.at(-1)!];
  };
}

function listen(target: Class, timing: 'sync' | 'async', hear: Hear) {
  const method = `after${target.name}`;
  function note(this: any) {
    hear(method, this);
    this.loads = (this.loads ?? 0) + 1;
  }
  target.prototype[method] =
    timing === 'sync'
      ? note
      : async function (this: any) {
          await new Promise(setImmediate);
          note.call(this);
        };
  typeorm.AfterLoad()(target.prototype, method);
}

function table({ options }: Model, type: Type): ClassDecorator[] {
  const name = type.name.toLowerCase();
  if (type.parent) return [typeorm.ChildEntity()];
  if (type.viewOf) {
    const select = `SELECT ${type.fields.map(({ path }) => path)}, label AS source_ref
      FROM ${options.entityPrefix ?? ''}${type.viewOf.name.toLowerCase()}`;
    const expression = `${select} UNION ALL ${select}`;
    return [typeorm.ViewEntity({ name, expression })];
  }
  const entity = typeorm.Entity({ name, orderBy: type.orderBy });
  if (type.children.length === 0) return [entity];
  return [entity, typeorm.TableInheritance({ column: { type: 'varchar', name: 'class' } })];
}

function column({ viewOf }: Type, { type, role, nullable }: Field): PropertyDecorator {
  const options = { nullable, ...type.options };
  if (role === 'key') return typeorm.Column({ ...options, primary: true });
  if (viewOf) return typeorm.ViewColumn({ transformer: options.transformer });
  if (role === 'deleteDate') return typeorm.DeleteDateColumn(options);
  if (role === 'virtual')
    return typeorm.VirtualColumn({
      type: 'int',
      query: (alias) => `SELECT length(${alias}.label)`,
    });
  return typeorm.Column({ ...options, unique: role === 'label', select: role !== 'hidden' });
}

function relation(link: Link, classes: Map<Type, Class>): PropertyDecorator[] {
  const { path, kind, target, inverse, loading, join } = link;
  const options = {
    eager: loading === 'eager',
    lazy: loading === 'lazy',
    ...(join && { nullable: join.nullable, createForeignKeyConstraints: join.isConstrained }),
  };
  const declare = typeorm[kind] as (...args: unknown[]) => PropertyDecorator;
  const side = declare(
    () => classes.get(target),
    inverse && ((other) => getAt(other, inverse)),
    options,
  );
  if (!join) return [side];
  const name = path.replace('.', '_');
  if (kind === 'ManyToMany') return [side, typeorm.JoinTable({ name: `${name}_pairs` })];
  if (join.isByLabel) {
    const referencedColumnName = LABEL.path;
    return [
      side,
      typeorm.JoinColumn({ name: join.field?.path ?? `${name}_ref`, referencedColumnName }),
    ];
  }
  if (join.field) return [side, typeorm.JoinColumn({ name: join.field.path })];
  return kind === 'OneToOne' ? [side, typeorm.JoinColumn()] : [side];
}
