import { join } from 'node:path';
import { Eta } from 'eta';
import type { Response } from 'express';
import { Conversation, type Container } from 'typeorm-units';
import { totalOf } from '../checkout';
import { euros, language, t } from '../language';
import { Cart } from './cart';
import type { Problem } from './problems';

// Eta escapes what <%= %> prints. <%~ %> does not, and is only for the output of other templates.
const eta = new Eta({
  views: join(__dirname, 'views'),
  cache: true,
  functionHeader: 'const { t, euros, link } = it;',
});

type Query = Record<string, string | number | undefined>;

/** An address in the shop that stays in this tab's conversation. */
export function link(app: Container, path: string, query: Query = {}): string {
  const search = new URLSearchParams();
  for (const [name, value] of Object.entries({ ...query, cid: app.get(Conversation).id })) {
    if (value) search.set(name, `${value}`);
  }
  return search.size > 0 ? `${path}?${search}` : path;
}

export async function render(app: Container, response: Response, view: string, data: object) {
  const items = await app.get(Cart).items();
  const cart = { cid: app.get(Conversation).id, items, totalCents: totalOf(items) };
  send(response, view, { ...data, cart, link: link.bind(null, app) });
}

/** Uses no bean, since the problem may be that the cart has gone. */
export function renderProblem(response: Response, problem: Problem): void {
  send(response.status(problem.status), 'problem', { problem, link: String });
}

function send(response: Response, view: string, data: object): void {
  // So that the browser's Back shows the cart as it is now.
  response.set('cache-control', 'no-store');
  response.send(eta.render(view, { ...data, t, euros, language: language() }));
}
