// A NestJS application on loopback. It prints the status that each route answers, to a guest and to an admin.
import "reflect-metadata";
import {
  type CanActivate,
  Controller,
  type ExecutionContext,
  Get,
  Inject,
  Injectable,
  Module,
  Param,
  SetMetadata,
  UseGuards,
} from "@nestjs/common";
import { APP_GUARD, NestFactory, Reflector } from "@nestjs/core";
import { type Cache, cached, cachedOf, createCache, memo, memoizeMethods, memoryStore } from "../../mod.ts";

const cache = createCache(memoryStore(), "app");
const isAdmin = (context: ExecutionContext): boolean =>
  context.switchToHttp().getRequest().headers.role === "admin";

const Roles = (role: string) => SetMetadata("role", role);

@Injectable()
class RolesGuard implements CanActivate {
  constructor(@Inject(Reflector) private readonly reflector: Reflector) {}
  canActivate(context: ExecutionContext): boolean {
    return !this.reflector.get("role", context.getHandler()) || isAdmin(context);
  }
}

/** Hand-written decorators often take the method from the class, where it is still the undecorated one. */
const RolesByName: MethodDecorator = (target, name) =>
  Reflect.defineMetadata("role", "admin", Reflect.get(target, name));

function orders<T>(items: T[]): T[][] {
  if (items.length === 0) return [[]];
  return items.flatMap((first) =>
    orders(items.filter((item) => item !== first)).map((rest) => [first, ...rest]),
  );
}

const decorators: Record<string, (path: string) => unknown> = {
  Get: (path) => Get(path),
  Roles: () => Roles("admin"),
  RolesByName: () => RolesByName,
  UseGuards: () => UseGuards({ canActivate: isAdmin }),
  memo: () => memo(),
  cached: () => cached(cache),
};

@Controller()
class Secrets {
  cacheKey = "secrets";
}

const calls: Record<string, number> = {};

/** Does what the compiler does with a list of decorators. */
function addRoute(path: string, names: string[]): string {
  calls[path] = 0;
  const descriptor = {
    value: async () => `${++(calls[path] as number)}`,
    configurable: true,
    writable: true,
  };
  Object.defineProperty(Secrets.prototype, path, descriptor);
  const applied = names.map((name) => decorators[name]?.(path) as MethodDecorator);
  Object.defineProperty(
    Secrets.prototype,
    path,
    Reflect.decorate(applied, Secrets.prototype, path, descriptor),
  );
  return path;
}

const paths = ["Roles", "RolesByName", "UseGuards"].flatMap((guard) =>
  [["memo"], ["cached"], ["memo", "cached"]].flatMap((ours) =>
    orders(["Get", guard, ...ours]).map((names) => addRoute(names.join("-"), names)),
  ),
);
paths.push(addRoute("memoizeMethods", ["Get", "Roles"]));
memoizeMethods(Secrets.prototype, (name) => name === "memoizeMethods");

@Injectable()
class Users {
  loads = 0;
  constructor(@Inject("cache") readonly cache: Cache) {}

  @cached((self) => self.cache, { key: (id) => id })
  async find(id: number): Promise<string> {
    return `${id}.${++this.loads}`;
  }

  forget(id: number): Promise<void> {
    return cachedOf(this, "find").delete(id);
  }
}

@Controller("users")
class UsersController {
  constructor(private readonly users: Users) {}

  @Get(":id")
  @memo({ ttl: () => 0 })
  @Roles("admin")
  find(@Param("id") id: string): Promise<string> {
    return this.users.find(Number(id));
  }
}

@Module({
  controllers: [Secrets, UsersController],
  providers: [Users, { provide: "cache", useValue: cache }, { provide: APP_GUARD, useClass: RolesGuard }],
})
class App {}

const app = await NestFactory.create(App, { logger: ["error"] });
await app.listen(0, "127.0.0.1");
const url = await app.getUrl();

async function ask(path: string, role: string): Promise<string> {
  const response = await fetch(`${url}/${path}`, { headers: { role } });
  const text = await response.text();
  return response.ok ? text : `${response.status}`;
}

const answers: Record<string, string[]> = {};
for (const path of [...paths, "users/7"]) {
  answers[path] = [];
  for (const role of ["guest", "admin", "admin", "guest"]) answers[path].push(await ask(path, role));
}
await app.get(Users).forget(7);
answers["users/7"]?.push(await ask("users/7", "admin"));
await app.close();
console.log(JSON.stringify(answers));
