import type { RequestHandler } from 'express';

/** Keeps other sites from posting to the shop, framing it, or posing as it. */
export const guard: RequestHandler = (request, response, next) => {
  response.set({
    'content-security-policy':
      "default-src 'none'; style-src 'self'; img-src 'self'; form-action 'self'; " +
      "frame-ancestors 'none'; base-uri 'none'",
    'x-content-type-options': 'nosniff',
    'referrer-policy': 'same-origin',
    'cache-control': 'no-cache',
  });
  // Any site can point a name of its own at this address.
  if (!['127.0.0.1', 'localhost'].includes(request.hostname)) {
    return void response.status(421).type('text').send('Use 127.0.0.1 or localhost.\n');
  }
  // Browsers say where a post comes from, and no page can make them lie. Other clients say nothing.
  const { origin, host, 'sec-fetch-site': site } = request.headers;
  const isForeign = site ? site !== 'same-origin' : origin && origin !== `http://${host}`;
  if (isForeign && !['GET', 'HEAD'].includes(request.method)) {
    return void response.status(403).type('text').send('Another site cannot post here.\n');
  }
  next();
};
