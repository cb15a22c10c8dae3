/** Generated programs of a lone writer, each run on plain TypeORM and on a unit. */
import { DataSource, type EntityManager } from 'typeorm';
import { openUnits } from 'typeorm-units';
import { createDatabase, KINDS } from '../support/databases';
import { BLOG, make, Photo, Post, Reply, Tag, TREES } from './blog';

const SEEDS = Number(process.env.ENTITY_SEEDS ?? 1);
const STEPS = 45;
const EVENTS = ['Insert', 'Update', 'Remove', 'SoftRemove', 'Recover'].flatMap((name) => [
  `before${name}`,
  `after${name}`,
]);
const TABLES =
  'link reply photo post tag closure_node_closure closure_node path_node set_node'.split(' ');

/** `countsOtherwise` marks the writes for which docs/entities.md gives other versions than TypeORM's. */
type Step = {
  name: string;
  run(manager: EntityManager): Promise<unknown>;
  countsOtherwise?: boolean;
};

/** Makes the same choices on both sides, and changes the objects for each step. */
class Writer {
  readonly objects: any[] = [];
  #names = 0;

  constructor(private seed: number) {}

  below(limit: number) {
    this.seed = (Math.imul(this.seed, 1664525) + 1013904223) >>> 0;
    return Math.floor((this.seed / 2 ** 32) * limit);
  }

  pick<T>(list: T[]): T {
    return list[this.below(list.length)];
  }

  saved(type: any) {
    return this.objects.filter(
      (object) => object instanceof type && object.id && !object.deletedAt,
    );
  }

  fresh(type: any, values = {}): any {
    this.objects.push(make(type, type === Photo ? { code: `c${this.#names++}` } : values));
    return this.objects.at(-1);
  }

  rename(object: any) {
    return Object.assign(object, { name: `n${this.#names++}` });
  }

  next(): Step {
    const options = this.pick([{}, {}, {}, { chunk: 1 }, { listeners: false }]);
    const updating = this.pick([options, options, { ...options, reload: false }]);
    const save = (name: string, what: any, how: object, countsOtherwise = false): Step => {
      return {
        name: `${name} ${JSON.stringify(how)}`,
        run: (m) => m.save(what, how),
        countsOtherwise,
      };
    };
    const post = this.pick(this.saved(Post));
    const tree = this.pick(TREES);
    const nodes = this.saved(tree);
    const flat = this.pick([Post, Tag, Photo].flatMap((type) => this.saved(type)));
    const steps: (() => Step | undefined)[] = [
      () => save('insert', [this.fresh(this.pick([Tag, Photo])), this.fresh(Post)], options),
      () => save('insert a cascade', this.fresh(Post, { replies: [this.fresh(Reply)] }), options),
      () => save('insert a node', this.fresh(tree, { parent: this.pick(nodes) }), options),
      () => save('insert a node', this.fresh(tree, { parent: nodes.at(-1) }), options),
      () => {
        const object = this.pick(this.objects.filter(({ id }) => id));
        // TypeORM takes a root that it saves again for one that has moved.
        return object && save('rename', this.rename(object), updating, object instanceof TREES[0]);
      },
      () => flat && save('save unchanged', flat, updating),
      () => {
        if (nodes.length < 3) return undefined;
        const at = 2 + this.below(nodes.length - 2);
        return save(
          'move',
          Object.assign(nodes[at], { parent: nodes[this.below(at)] }),
          updating,
          true,
        );
      },
      () => {
        if (!post) return undefined;
        post.tags = this.saved(Tag).filter(() => this.below(2));
        return save('link', this.below(2) ? this.rename(post) : post, updating, true);
      },
      () => {
        if (!post) return undefined;
        const free = (p: any) => !this.saved(Post).some((o) => o !== post && o.photos?.includes(p));
        post.photos = this.objects.filter((p) => p instanceof Photo && free(p) && this.below(2));
        return save('attach and detach', post, updating, true);
      },
      () => {
        if (!post) return undefined;
        const kept = (post.replies ?? [])
          .filter(() => this.below(3))
          .map((reply) => this.rename(reply));
        post.replies = [...kept, this.fresh(Reply)];
        return save('cascade', post, options, true);
      },
      () => {
        const posts = this.saved(Post)
          .slice(0, 3)
          .map((object) => this.rename(object));
        return save('save several', posts, updating, true);
      },
      () => post && { name: 'softRemove', run: (m) => m.softRemove(post, updating) },
      () => {
        const gone = this.pick(this.objects.filter(({ deletedAt }) => deletedAt));
        return gone && { name: 'recover', run: (m) => m.recover(gone, options) };
      },
      () => {
        const tag = this.fresh(Tag);
        return { name: 'remove', run: async (m) => m.remove(await m.save(tag), options) };
      },
      () => {
        const tag = this.pick(this.saved(Tag));
        if (!tag) return undefined;
        this.rename(tag);
        return { name: 'update', run: (m) => m.update(Tag, tag.id, tag), countsOtherwise: true };
      },
      () => {
        const photo = this.pick(this.saved(Photo));
        if (!photo) return undefined;
        const how = { conflictPaths: ['code'], skipUpdateIfNoValuesChanged: !!this.below(2) };
        const { code, name, version } = this.below(2) ? this.rename(photo) : photo;
        const row = this.below(2) ? { code, name } : { code, name, version };
        // Not the object itself: on SQLite, TypeORM gives it the key of the last insert.
        const run = async (m: EntityManager) => {
          await m.upsert(Photo, row, how);
          photo.version = (await m.findOneByOrFail(Photo, { code })).version;
        };
        return { name: 'upsert', run, countsOtherwise: true };
      },
      () => {
        const twin = flat && make(flat.constructor, { name: null } as any);
        return twin && save('fail', twin, options);
      },
    ];
    for (;;) {
      const step = this.pick(steps)();
      if (step) return step;
    }
  }
}

/** Related entities appear by their keys, and dates only as being there. */
function show(object: any, depth = 0): any {
  if (object instanceof Date) return 'a date';
  if (typeof object === 'function') return object();
  if (Array.isArray(object)) return object.map((item) => show(item, depth));
  if (typeof object !== 'object' || object === null) return object;
  if (depth > 0 && 'id' in object) return { id: object.id };
  const entries = Object.entries(object).filter(([, value]) => value !== undefined);
  return Object.fromEntries(
    entries.map(([key, value]) => [
      key,
      key === 'deletedAt' ? value && 'a date' : show(value, depth + 1),
    ]),
  );
}

function withoutVersions(value: unknown) {
  return JSON.parse(JSON.stringify(value, (key, inner) => (key === 'version' ? undefined : inner)));
}

async function openSide(kind, config?: object) {
  const { options } = await createDatabase(kind);
  const source = await new DataSource({
    ...options,
    entities: BLOG,
    synchronize: true,
  }).initialize();
  const events: unknown[] = [];
  const hear = (name: string) => (event: any) => {
    const changed = [...(event.updatedColumns ?? []), ...(event.updatedRelations ?? [])];
    const paths = changed.map(({ propertyPath }) => propertyPath);
    events.push([name, event.metadata.name, show(event.entity), show(event.databaseEntity), paths]);
  };
  source.subscribers.push(Object.fromEntries(EVENTS.map((name) => [name, hear(name)])));
  const units = config && (await openUnits({ units: { main: source }, ...config }));

  async function rows() {
    const all: Record<string, any[]> = {};
    for (const table of TABLES)
      all[table] = show(await source.query(`SELECT * FROM ${table} ORDER BY 1, 2`));
    return all;
  }

  async function take(writer: Writer, step: Step) {
    events.length = 0;
    const error = await step.run(source.manager).then(
      () => undefined,
      ({ name }) => name,
    );
    return {
      step: step.name,
      error,
      events: [...events],
      objects: show(writer.objects),
      rows: await rows(),
    };
  }

  const close = async () => (await units?.close(), source.destroy());
  return { source, take, close };
}

describe.each(KINDS)('a lone writer on %s', (kind) => {
  const seeds = Array.from({ length: SEEDS }, (_, at) => at + 1);

  async function compare(seed: number, config: object, check: (pair: any) => void) {
    const sides = [await openSide(kind), await openSide(kind, config)];
    const writers = sides.map(() => new Writer(seed * 7919));
    try {
      for (let n = 0; n < STEPS; n++) {
        const steps = writers.map((writer) => writer.next());
        const [plain, unit] = await Promise.all(
          sides.map((side, at) => side.take(writers[at], steps[at])),
        );
        const tableOf = (object: any) => sides[0].source.getMetadata(object.constructor).tableName;
        const rowOf = (side: any, object: any) =>
          side.rows[tableOf(object)].find(({ id }) => id === object.id);
        check({ plain, unit, writers, rowOf, step: steps[0] });
      }
    } finally {
      for (const side of sides) await side.close();
    }
  }

  it.each(seeds)('gets all that TypeORM gives with optimisticLocking: false (seed %i)', (seed) =>
    compare(seed, { optimisticLocking: false }, ({ plain, unit }) => expect(unit).toEqual(plain)),
  );

  it.each(seeds)('never gets a conflict, and differs only in some versions (seed %i)', (seed) => {
    const leads = new Map<object, number>();
    return compare(seed, {}, ({ plain, unit, writers, rowOf, step }) => {
      expect(withoutVersions(unit)).toEqual(withoutVersions(plain));
      writers[0].objects.forEach((object, at) => {
        if (!object.id) return;
        const [theirs, ours] = [rowOf(plain, object).version, rowOf(unit, object).version];
        expect([step.name, writers[1].objects[at].version]).toEqual([step.name, ours]);
        if (!step.countsOtherwise)
          expect([step.name, ours - theirs]).toEqual([step.name, leads.get(object) ?? 0]);
        leads.set(object, ours - theirs);
        // TypeORM leaves some objects behind their rows, and would store the old version again.
        object.version = theirs;
      });
    });
  });

  it.each(seeds)('has its objects back as they were after a rollback (seed %i)', async (seed) => {
    const { source, close } = await openSide(kind, {});
    const writer = new Writer(seed * 104729);
    try {
      for (let n = 0; n < STEPS; n++) {
        const step = writer.next();
        if (step.name === 'upsert' || step.name.startsWith('fail')) continue;
        const before = [step.name, show(writer.objects)];
        const undone = source.transaction(async (manager) => {
          await step.run(manager);
          throw new Error('undone');
        });
        await expect(undone).rejects.toThrow('undone');
        expect([step.name, show(writer.objects)]).toEqual(before);
        await step.run(source.manager);
      }
    } finally {
      await close();
    }
  });
});
