/** Reads whose options never have the same shape twice, for scale.ts. */
import assert from 'node:assert/strict';
import { Between, In, LessThan, LessThanOrEqual, MoreThan, MoreThanOrEqual, Not } from 'typeorm';
import { CrudRepository, openUnits } from 'typeorm-units';
import { createTables } from './orders/data';
import { Line, typeormOptions } from './orders/entities';

class Lines extends CrudRepository(Line) {}

/** Each holds for the value 1. */
const CONDITIONS = [
  1,
  Not(0),
  In([1, 2]),
  LessThan(2),
  LessThanOrEqual(1),
  MoreThan(0),
  MoreThanOrEqual(1),
  Between(0, 2),
];
const DIRECTIONS = ['ASC', 'DESC'] as const;
const RELATIONS = [{}, { product: true }, { order: true }, { order: { customer: true } }] as const;

/** Each digit of the number picks a part, which gives 8⁵ × 2² × 4 = 524 288 shapes. */
function optionsOf(number: number) {
  const pick = <T>(choices: readonly T[]): T => {
    const choice = choices[number % choices.length]!;
    number = Math.floor(number / choices.length);
    return choice;
  };
  const options = {
    relations: pick(RELATIONS),
    order: { quantity: pick(DIRECTIONS), id: pick(DIRECTIONS) },
    where: {
      id: pick(CONDITIONS),
      quantity: pick(CONDITIONS),
      product: { id: pick(CONDITIONS) },
      order: { id: pick(CONDITIONS), region: pick(CONDITIONS) },
    },
  };
  assert.equal(number, 0, 'there are no more shapes');
  return options;
}

export async function openNewShapes() {
  const units = await openUnits({ units: { only: typeormOptions(undefined) } });
  const [manager, lines] = [units.manager(), units.repository(Lines)];
  for (const sql of [
    ...createTables('sqlite'),
    `INSERT INTO customer (name, tags, settings, version) VALUES ('', '', '{}', 1)`,
    `INSERT INTO product (name, price) VALUES ('', 1)`,
    'INSERT INTO orders (region, customer_id) VALUES (1, 1)',
    'INSERT INTO line (order_id, product_id, quantity) VALUES (1, 1, 1)',
  ]) {
    await manager.query(sql);
  }
  return {
    /** The manager and the repository take turns. */
    async read(call: number): Promise<void> {
      const { where, relations, order } = optionsOf(call >> 1);
      const found = await (call % 2 === 0
        ? manager.find(Line, { where, relations, order })
        : lines.findAll(where, { relations, sort: order }));
      assert.equal(found.length, 1);
    },
    close: () => units.close(),
  };
}
