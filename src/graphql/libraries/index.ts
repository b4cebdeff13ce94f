/**
 * Pothos, Yoga and the other packages that must use the same copy of graphql-js as we do.
 *
 * Usually that is the app's copy. In an app whose version we cannot share, such as 17, npm installs a graphql 16
 * beneath dirgraph, but still hoists these packages to where they import the app's. No range or peer dependency
 * prevents that, so the vendored copies of the packages are used there.
 */
import { copyOf, isFromOwnCopy, isShareable, twoCopiesError } from './graphql-copies.js';
import * as installed from './installed.js';
import { loadVendored } from './vendored.js';

/** The first library that imports another copy of graphql-js. The errors that it makes show which. */
function findMismatch({ PothosError, createGraphQLError }: typeof installed): [string, Error] | undefined {
  const errors = { '@pothos/core': new PothosError(''), 'graphql-yoga': createGraphQLError('') };
  return Object.entries(errors).find(([, error]) => !isFromOwnCopy(error));
}

function chooseLibraries(): typeof installed {
  const mismatch = findMismatch(installed);
  return mismatch && !isShareable(copyOf(mismatch[1])) ? loadVendored() : installed;
}

export const libraries = chooseLibraries();

/** Rejects an install with two versions that could be one, as an old lock file may have. */
export function requireOneGraphql(): void {
  const mismatch = findMismatch(libraries);
  if (mismatch) throw twoCopiesError(mismatch[0], copyOf(mismatch[1]));
}
