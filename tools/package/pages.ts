import { readdirSync } from 'node:fs';
import { join } from 'node:path';

export const RECIPES = readdirSync(join(__dirname, '../../docs/recipes')).map(
  (name) => `docs/recipes/${name}`,
);

/** The pages that `check:package` follows step by step, as their reader would. */
export const FOLLOWED = ['README.md', 'docs/tutorial.md', 'docs/recipes.md', ...RECIPES];
