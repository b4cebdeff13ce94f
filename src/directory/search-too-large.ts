import { DirgraphError } from '../common/errors.js';

/** A search's result would take too much memory as one array. Code that can use `Directory.stream` does so instead. */
export class SearchTooLarge extends DirgraphError {
  constructor() {
    super(
      'LIMIT_EXCEEDED',
      'More entries match than fit in memory at once. Ask for them with a list that has first and after, or raise cache.maxMemory.',
    );
  }
}
