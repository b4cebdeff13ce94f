/**
 * In the npm package, scripts/make-portable.mjs has replaced this module with a bundle of installed.ts and the
 * packages behind it, which imports graphql-js from here. A clone has only one graphql-js, and never calls this.
 */
import * as installed from './installed.js';

export function loadVendored(): typeof installed {
  return installed;
}
