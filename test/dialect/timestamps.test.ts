import { Client, types } from 'pg';
import { quickened } from '../../src/dialect/postgres/timestamps';
import { useNotes } from '../support/notes';

const { open, databases } = useNotes('postgres');

/** Times around today, far from it, and at the ends of the types. */
const TIMES = `
  SELECT t AS zoned, t::timestamp AS local, t::date AS day FROM (
    SELECT '2000-01-01 00:00+00'::timestamptz + (n * 7919 % 20011 - 10000) * step +
      (n * 104729 % 1000000 / unit * unit) * interval '1 microsecond' AS t
    FROM generate_series(1, 1000) n, unnest('{1, 1000, 100000, 1000000}'::int[]) unit,
      unnest('{"25:01:07", "150 days 00:00:01"}'::interval[]) step
    UNION ALL SELECT unnest('{infinity, -infinity, 0099-01-01, 12345-01-01}'::timestamptz[])
  ) times`;

it.each([
  `TIME ZONE 'UTC'`,
  `TIME ZONE 'America/Los_Angeles'`,
  `TIME ZONE 'Asia/Kathmandu'`,
  `TIME ZONE 'Europe/Amsterdam'`,
  `DateStyle = 'German'`,
  `DateStyle = 'Postgres'`,
])('timestamps come as from pg itself, with SET %s', async (setting) => {
  const { a } = await open();
  const sql = `SET LOCAL ${setting}`;
  const client = new Client((databases.a.options as any).url);
  await client.connect();
  const [, , { rows }] = (await client
    .query(`BEGIN; ${sql}; ${TIMES}`)
    .finally(() => client.end())) as any;
  expect(rows).toHaveLength(8004);
  const ours = await a.transaction((inner) => inner.query(sql).then(() => inner.query(TIMES)));
  const differing = rows.filter((row, at) =>
    Object.keys(row).some((name) => !Object.is(row[name]?.valueOf(), ours[at][name]?.valueOf())),
  );
  expect(differing).toEqual([]);
});

it("pg's parser of timestamps is recognised, and the application's own is left alone", () => {
  const ofPg = types.getTypeParser(types.builtins.TIMESTAMP);
  expect(quickened(ofPg)).not.toBe(ofPg);
  function parseDate(isoDate: string) {
    return ofPg(`${isoDate}+00`);
  }
  expect(quickened(parseDate)).toBe(parseDate);
});
