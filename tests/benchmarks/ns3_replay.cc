// Replays a trace in ns-3, for simulator_ns3.py, which writes this program's input and reads its
// output. Every flow's path is given, so that forwarding costs ns-3 one hash look-up.

#include <chrono>
#include <iomanip>
#include <iostream>
#include <unordered_map>
#include <vector>

#include "ns3/core-module.h"
#include "ns3/internet-module.h"
#include "ns3/network-module.h"
#include "ns3/point-to-point-module.h"
#include "ns3/traffic-control-module.h"

using namespace ns3;

namespace {

constexpr uint32_t kMss = 1448;
constexpr uint32_t kSocketBuffer = 262144;  // ns-3 has no small queues; this bounds a host's
constexpr uint32_t kFirstAddress = 0x0a000001;

struct Flow {
    uint32_t src, dst;
    uint16_t clientPort, serverPort;
    double start;
    uint64_t size, sent = 0, received = 0;
    double fct = -1;
};

std::vector<Flow> flows;
std::unordered_map<uint32_t, Flow*> flowByPorts;
size_t unfinished;

uint32_t Ports(uint16_t src, uint16_t dst) { return uint32_t(src) << 16 | dst; }

Ipv4Address AddressOf(uint32_t node) { return Ipv4Address(kFirstAddress + node); }

// A switch forwards by the two ports, and a host has one way out.
class GivenPaths : public Ipv4RoutingProtocol {
  public:
    std::unordered_map<uint32_t, Ptr<Ipv4Route>> routes;
    Ptr<Ipv4Route> uplink;

    Ptr<Ipv4Route> RouteOutput(Ptr<Packet>, const Ipv4Header&, Ptr<NetDevice>,
                               Socket::SocketErrno& error) override {
        error = Socket::ERROR_NOTERROR;
        return uplink;
    }

    bool RouteInput(Ptr<const Packet> packet, const Ipv4Header& header, Ptr<const NetDevice>,
                    UnicastForwardCallback forward, MulticastForwardCallback,
                    LocalDeliverCallback deliver, ErrorCallback) override {
        if (uplink) {
            deliver(packet, header, 1);
            return true;
        }
        uint8_t tcp[4];
        packet->CopyData(tcp, 4);
        forward(routes.at(Ports(tcp[0] << 8 | tcp[1], tcp[2] << 8 | tcp[3])), packet, header);
        return true;
    }

    void NotifyInterfaceUp(uint32_t) override {}
    void NotifyInterfaceDown(uint32_t) override {}
    void NotifyAddAddress(uint32_t, Ipv4InterfaceAddress) override {}
    void NotifyRemoveAddress(uint32_t, Ipv4InterfaceAddress) override {}
    void SetIpv4(Ptr<Ipv4>) override {}
    void PrintRoutingTable(Ptr<OutputStreamWrapper>, Time::Unit) const override {}
};

struct Link {
    uint32_t source;
    Ptr<Ipv4Route> route;
    Ptr<PointToPointNetDevice> device;
    Ptr<QueueDisc> marker;
};

NodeContainer nodes;
uint32_t switches;
std::vector<Ptr<GivenPaths>> routing;
std::vector<Link> links;

void ConfigureTcp(const std::string& control, uint32_t initialWindow, double rtoMin) {
    auto type = control == "dctcp" ? TcpDctcp::GetTypeId() : TcpLinuxReno::GetTypeId();
    Config::SetDefault("ns3::TcpL4Protocol::SocketType", TypeIdValue(type));
    Config::SetDefault("ns3::TcpSocket::SegmentSize", UintegerValue(kMss));
    Config::SetDefault("ns3::TcpSocket::InitialCwnd", UintegerValue(initialWindow));
    Config::SetDefault("ns3::TcpSocket::DelAckCount", UintegerValue(1));
    Config::SetDefault("ns3::TcpSocket::SndBufSize", UintegerValue(kSocketBuffer));
    Config::SetDefault("ns3::TcpSocket::RcvBufSize", UintegerValue(kSocketBuffer));
    Config::SetDefault("ns3::TcpSocket::ConnTimeout", TimeValue(Seconds(rtoMin)));
    Config::SetDefault("ns3::TcpSocket::ConnCount", UintegerValue(100));
    Config::SetDefault("ns3::TcpSocket::DataRetries", UintegerValue(100));
    Config::SetDefault("ns3::TcpSocketBase::MinRto", TimeValue(Seconds(rtoMin)));
    Config::SetDefault("ns3::TcpSocketBase::ClockGranularity", TimeValue(MicroSeconds(1)));
    Config::SetDefault("ns3::RttEstimator::InitialEstimation", TimeValue(Seconds(rtoMin)));
}

void MakeNodes(uint32_t count) {
    nodes.Create(count);
    InternetStackHelper stack;
    stack.SetIpv6StackInstall(false);
    stack.Install(nodes);
    for (uint32_t node = 0; node < count; node++) {
        routing.push_back(CreateObject<GivenPaths>());
        nodes.Get(node)->GetObject<Ipv4>()->SetRoutingProtocol(routing.back());
    }
}

// RED without averaging marks at a fixed depth. The device holds one more packet, so a packet is
// marked when it finds more than `threshold` waiting.
Ptr<QueueDisc> MarkAbove(Ptr<NetDevice> device, uint32_t threshold, uint32_t buffer) {
    TrafficControlHelper helper;
    helper.SetRootQueueDisc("ns3::RedQueueDisc", "UseEcn", BooleanValue(true), "UseHardDrop",
                            BooleanValue(false), "Gentle", BooleanValue(false), "QW", DoubleValue(1),
                            "MinTh", DoubleValue(threshold), "MaxTh", DoubleValue(threshold),
                            "MaxSize", QueueSizeValue(QueueSize(PACKETS, buffer - 1)));
    return helper.Install(device).Get(0);
}

void ReadCable() {
    uint32_t ends[2], buffer, ecn;
    double rate, delay;
    std::cin >> ends[0] >> ends[1] >> rate >> delay >> buffer >> ecn;
    PointToPointHelper helper;
    helper.SetDeviceAttribute("DataRate", DataRateValue(DataRate(uint64_t(rate))));
    helper.SetChannelAttribute("Delay", TimeValue(Seconds(delay)));
    if (!ecn) helper.DisableFlowControl();
    auto devices = helper.Install(nodes.Get(ends[0]), nodes.Get(ends[1]));
    for (int side : {0, 1}) {
        uint32_t node = ends[side];
        bool isHost = node >= switches, marks = ecn && !isHost;
        Link link{node, Create<Ipv4Route>(), DynamicCast<PointToPointNetDevice>(devices.Get(side))};
        link.device->GetQueue()->SetMaxSize(QueueSize(PACKETS, isHost ? 1000000 : marks ? 1 : buffer));
        if (marks) link.marker = MarkAbove(link.device, ecn, buffer);
        auto ip = nodes.Get(node)->GetObject<Ipv4>();
        uint32_t interface = ip->AddInterface(link.device);
        ip->AddAddress(interface, Ipv4InterfaceAddress(AddressOf(node), Ipv4Mask("/8")));
        ip->SetUp(interface);
        link.route->SetSource(AddressOf(node));
        link.route->SetGateway(AddressOf(ends[1 - side]));
        link.route->SetOutputDevice(link.device);
        if (isHost) routing[node]->uplink = link.route;
        links.push_back(link);
    }
}

void ReadPath(uint32_t ports) {
    uint32_t length, link;
    for (std::cin >> length; length--;) {
        std::cin >> link;
        routing[links[link].source]->routes[ports] = links[link].route;
    }
}

void Fill(Flow* flow, Ptr<Socket> socket, uint32_t) {
    while (flow->sent < flow->size && socket->GetTxAvailable() >= kMss) {
        uint32_t size = std::min<uint64_t>(flow->size - flow->sent, socket->GetTxAvailable());
        if (socket->Send(Create<Packet>(size)) < 0) return;
        flow->sent += size;
        if (flow->sent == flow->size) socket->Close();
    }
}

void Connected(Flow* flow, Ptr<Socket> socket) {
    socket->SetSendCallback(MakeBoundCallback(Fill, flow));
    Fill(flow, socket, 0);
}

void Start(Flow* flow) {
    auto socket = Socket::CreateSocket(nodes.Get(flow->src), TcpSocketFactory::GetTypeId());
    socket->Bind(InetSocketAddress(AddressOf(flow->src), flow->clientPort));
    socket->SetConnectCallback(MakeBoundCallback(Connected, flow),
                               MakeNullCallback<void, Ptr<Socket>>());
    socket->Connect(InetSocketAddress(AddressOf(flow->dst), flow->serverPort));
}

void Drain(Flow* flow, Ptr<Socket> socket) {
    while (auto packet = socket->Recv()) {
        if (!packet->GetSize()) break;
        flow->received += packet->GetSize();
    }
    if (flow->received == flow->size && flow->fct < 0) {
        flow->fct = Simulator::Now().GetSeconds() - flow->start;
        socket->Close();
        if (!--unfinished) Simulator::Stop();
    }
}

void Accept(uint16_t serverPort, Ptr<Socket> socket, const Address& from) {
    uint16_t clientPort = InetSocketAddress::ConvertFrom(from).GetPort();
    socket->SetRecvCallback(MakeBoundCallback(Drain, flowByPorts.at(Ports(clientPort, serverPort))));
}

void ReadFlows(size_t count) {
    flows.resize(unfinished = count);
    std::set<std::pair<uint32_t, uint16_t>> servers;
    for (auto& flow : flows) {
        std::cin >> flow.src >> flow.dst >> flow.clientPort >> flow.serverPort >> flow.start >> flow.size;
        flowByPorts[Ports(flow.clientPort, flow.serverPort)] = &flow;
        ReadPath(Ports(flow.clientPort, flow.serverPort));
        ReadPath(Ports(flow.serverPort, flow.clientPort));
        servers.emplace(flow.dst, flow.serverPort);
        Simulator::ScheduleWithContext(flow.src, Seconds(flow.start), Start, &flow);
    }
    for (auto [node, port] : servers) {
        auto socket = Socket::CreateSocket(nodes.Get(node), TcpSocketFactory::GetTypeId());
        socket->Bind(InetSocketAddress(Ipv4Address::GetAny(), port));
        socket->Listen();
        socket->SetAcceptCallback(MakeNullCallback<bool, Ptr<Socket>, const Address&>(),
                                  MakeBoundCallback(Accept, port));
    }
}

std::vector<uint32_t> depths;

void Watch(const Link* link, double interval) {
    uint32_t marking = link->marker ? link->marker->GetNPackets() : 0;
    depths.push_back(link->device->GetQueue()->GetNPackets() + marking);
    Simulator::Schedule(Seconds(interval), Watch, link, interval);
}

template <typename Items, typename Value>
void PrintList(const char* name, const Items& items, Value value) {
    std::cout << ", \"" << name << "\": [";
    for (size_t i = 0; i < items.size(); i++) std::cout << (i ? "," : "") << value(items[i]);
    std::cout << "]";
}

}  // namespace

int main() {
    std::string control;
    uint32_t initialWindow, hosts, cables, flowCount, watched;
    double rtoMin, deadline, interval;
    std::cin >> control >> initialWindow >> rtoMin >> deadline >> interval >> watched;
    std::cin >> switches >> hosts >> cables >> flowCount;
    ConfigureTcp(control, initialWindow, rtoMin);
    MakeNodes(switches + hosts);
    while (cables--) ReadCable();
    ReadFlows(flowCount);
    Simulator::Schedule(Seconds(interval), Watch, &links[watched], interval);
    Simulator::Stop(Seconds(deadline));

    auto began = std::chrono::steady_clock::now();
    Simulator::Run();
    std::chrono::duration<double> wall = std::chrono::steady_clock::now() - began;

    std::cout << std::setprecision(9) << "{\"wall_s\": " << wall.count();
    PrintList("fct_s", flows, [](const Flow& flow) { return flow.fct; });
    PrintList("delivered_bytes", flows, [](const Flow& flow) { return flow.received; });
    PrintList("queue_packets", depths, [](uint32_t depth) { return depth; });
    std::cout << "}" << std::endl;
    std::_Exit(0);  // taking 1440 hosts apart is slow, and proves nothing
}
