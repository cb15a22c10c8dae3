// Prints what `migration:generate` would write for the example's config.
import { openUnits } from 'typeorm-units';
import config from '../../ormconfig';

async function main() {
  await using units = await openUnits(config);
  const diff = {};
  for (const name of Object.keys(config.units)) {
    const { upQueries } = await units.dataSource(name).driver.createSchemaBuilder().log();
    diff[name] = upQueries.map(({ query }) => query);
  }
  console.log(JSON.stringify(diff));
}

void main();
