import { build, install } from './steps.mjs';

// `npm pack` runs this in a fresh clone too, where there is no compiler yet.
if (process.env.npm_command === 'pack' || process.env.npm_command === 'publish') install();
build();
// Imported only now, as it needs the dependencies.
await import('./make-portable.mjs');
