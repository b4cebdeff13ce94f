/** Stands for the network to the directory. It has a process of its own, so that the clients never hold it up. */
import { startProxy } from '../../servers/proxy.js';

const [target, latency] = process.argv.slice(2);
console.log((await startProxy(target!, { latency: Number(latency) })).url);
