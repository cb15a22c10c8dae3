import type { RequestHandler } from 'express';
import { inLanguage, LANGUAGES } from '../language';

/** Runs the rest of the request in the language that its Accept-Language prefers. */
export const chooseLanguage: RequestHandler = (request, response, next) => {
  const code = request.acceptsLanguages(LANGUAGES) || 'en';
  response.vary('accept-language').set('content-language', code);
  inLanguage(code, next);
};
