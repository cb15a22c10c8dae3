/** Generates calls of a manager's finders. */
import type { EntityManager, FindManyOptions } from 'typeorm';
import type { Class } from './classes';
import type { Model, Type } from './model';
import { OptionsGenerator } from './options';
import { Random } from './random';
import { SETTINGS, type Setting } from './side';

export interface Find {
  readonly type: Type;
  readonly method: string;
  readonly setting: Setting;
  /** New objects each time, since TypeORM changes the operators that it is given. */
  options(): FindManyOptions;
  /** The options, or their `where` for a method that takes only that. */
  argument(): unknown;
  run(manager: EntityManager, target: Class): Promise<unknown>;
}

// prettier-ignore
const METHODS = [
  'find', 'find', 'find', 'find', 'findOne', 'findOne', 'findOneOrFail', 'findAndCount', 'findAndCount',
  'count', 'exists', 'findBy', 'findOneBy', 'findOneByOrFail', 'findAndCountBy', 'countBy', 'existsBy',
];
/** How often each option is given, in percent. */
const PARTS = {
  relations: 70,
  where: 80,
  select: 20,
  order: 50,
  take: 45,
  skip: 25,
  withDeleted: 20,
  loadEagerRelations: 12,
  lock: 5,
  rare: 5,
};
/** Pages and sorted trees of many entities have the most ways to go wrong, so they come more often. */
const EMPHASES = [
  {},
  {},
  { relations: 100, where: 20, take: 100 },
  { relations: 100, where: 20, order: 100 },
];
const RARE = [
  { comment: 'a :comment' },
  { loadRelationIds: true },
  { transaction: true },
  { unknown: 1 },
  // TypeORM 0.3 takes lists too.
  { select: ['label', 'a'] },
  { relations: ['to0'] },
];
/** By variant. The first is called often enough for PostgreSQL to choose a generic plan. */
const CALLS = [9, 3, 3];

/**
 * A shape of options, and variants of it that differ in one part or in the method, as a cache might
 * confuse them.
 */
export function generateFinds(name: string, model: Model): Find[] {
  const random = new Random(name);
  const [type, usual] = [random.pick(model.types), random.pick(METHODS)];
  const variants = CALLS.map((calls, variant) => {
    const changed = variant > 0 ? random.pick([...Object.keys(PARTS), 'where', 'method']) : '';
    const method = changed === 'method' ? random.pick(METHODS) : usual;
    return random.times(calls, (call): Find => {
      const options = () =>
        generateOptions(type, name, changed, `${name} ${variant} ${call}`, method);
      const argument = () => (method.includes('By') ? options().where : options());
      const isOnRepository = random.chance(20);
      return {
        type,
        method,
        setting: random.pick(SETTINGS),
        options,
        argument,
        run: (manager, target) =>
          isOnRepository
            ? manager.getRepository(target)[method](argument())
            : manager[method](target, argument()),
      };
    });
  });
  return random.some(variants.flat());
}

function generateOptions(type: Type, shape: string, changed: string, call: string, method: string) {
  const options: any = {};
  const emphasis = new Random(`${shape} emphasis`).pick(EMPHASES);
  const needsWhere = /By|One/.test(method);
  for (const [part, percent] of Object.entries({ ...PARTS, ...emphasis })) {
    if (method.includes('By') && part !== 'where') continue;
    const isUsual = new Random(`${shape} has ${part}`).chance(
      part === 'where' && needsWhere ? 98 : percent,
    );
    const form = new Random(`${shape} ${part} ${part === changed}`);
    if (part === changed ? isUsual && form.chance(30) : !isUsual) continue;
    const generator = new OptionsGenerator(form, new Random(`${call} ${part}`));
    if (part === 'select' || part === 'order')
      options[part] = generator[part](type, options.relations);
    else if (part === 'take' || part === 'skip')
      options[part] = generator.count(part === 'take' ? 5 : 3);
    else if (part === 'rare') Object.assign(options, form.pick(RARE));
    else if (part === 'withDeleted') options[part] = form.chance(80);
    else if (part === 'loadEagerRelations') options[part] = form.chance(20);
    else options[part] = generator[part](type);
  }
  return options;
}
