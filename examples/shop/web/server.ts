// npm run web
import { randomBytes } from 'node:crypto';
import { once } from 'node:events';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import express from 'express';
import session from 'express-session';
import type { Container } from 'typeorm-units';
import { expressScope } from 'typeorm-units/http';
import config from '../../../ormconfig';
import { openShop } from '../shop';
import { api } from './api';
import { Cart, Receipts } from './cart';
import { Editor } from './editor';
import { guard } from './guard';
import { chooseLanguage } from './language';
import { openapi } from './openapi';
import { pages } from './pages';

function site(app: Container): express.Express {
  const sessions = session({
    // Sessions end with the process, as the carts do, so the secret need not outlive it.
    secret: randomBytes(32).toString('hex'),
    resave: false,
    saveUninitialized: false,
    rolling: true,
    cookie: { sameSite: 'lax', maxAge: 30 * 60_000 },
  });
  return express()
    .disable('x-powered-by')
    .use(guard, express.static(join(__dirname, 'public')))
    .get('/openapi.json', (_, response) => response.json(openapi))
    .use(chooseLanguage)
    .use('/api', expressScope(app, { transaction: ({ method }) => method !== 'GET' }), api(app))
    .use(sessions, expressScope(app), pages(app));
}

async function main(): Promise<void> {
  const port = process.env.PORT || '3000';
  if (!/^\d+$/.test(port) || Number(port) > 65_535) {
    throw new Error(`PORT must be a number from 0 to 65535, not '${port}'.`);
  }
  const stopped = new Promise((stop) => process.on('SIGINT', stop).on('SIGTERM', stop));
  await using app = await openShop(config, [Cart, Receipts, Editor]);
  const server = site(app).listen(Number(port), '127.0.0.1');
  await once(server, 'listening');
  console.log(`The shop is open at http://127.0.0.1:${(server.address() as AddressInfo).port}`);

  await stopped;
  server.close();
  // This lets running requests finish. What stays connected after that is idle, or stuck.
  await app.close();
  server.closeAllConnections();
  console.log('The shop is closed.');
}

void main();
